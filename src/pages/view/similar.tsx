import { counted } from "../../wording.js";
import type { SimilarView } from "../similar-page.js";
import { Gallery, Said } from "./parts/gallery.js";
import { Page } from "./parts/layout.js";

export function SimilarPage({ view: { count, hasImages, first } }: { view: SimilarView }) {
  return (
    <Page
      kind="search"
      title="Similar images"
      facts={[`for ${counted(count, "image")}`, first.length < count && `this page holds the first ${first.length}`]}
    >
      {first.map(({ query, matches, count: found }) => (
        <section class="matches" aria-label={query.path}>
          <Gallery
            examples={[query, ...matches] as (typeof query | (typeof matches)[number])[]}
            count={1 + found}
            hasImages={hasImages}
            describe={(example) =>
              "similarity" in example ? (
                <Said by={`Similarity ${example.similarity.toFixed(3)}`}>{example.label}</Said>
              ) : (
                <Said by="Nearest to">this image</Said>
              )
            }
          />
        </section>
      ))}
    </Page>
  );
}
