import type { Manifest } from "../data/store/manifest.js";
import { counted } from "../wording.js";
import { htmlPage } from "./html.js";
import { thumbnailsOf } from "./thumbnails.js";

const MOST = { pictures: 600, each: 24 };
const THUMBNAIL_SIDE = 192;

type Pictured = { path: string; thumbnail?: string | undefined };
type Match = Pictured & { similarity: number; label?: string };

export interface SimilarView {
  count: number;
  hasImages: boolean;
  first: { query: Pictured; matches: Match[]; count: number }[];
}

/** `root` is what the queries' paths are relative to. */
export async function similarPage(
  results: { path: string; similar: Match[] }[],
  root: string | null,
  { contents, whiteLevel }: Manifest,
) {
  const shown = results.slice(0, MOST.pictures / (1 + Math.min(MOST.each, results[0]!.similar.length)));
  const picturesOf = (from: string | null, some: Pictured[]) =>
    thumbnailsOf(
      from,
      some.map(({ path }) => path),
      THUMBNAIL_SIDE,
      whiteLevel,
    );
  const [own, stored] = [
    await picturesOf(root, shown),
    await picturesOf(
      contents!.root,
      shown.flatMap(({ similar }) => similar.slice(0, MOST.each)),
    ),
  ];
  const first = shown.map(({ path, similar }) => ({
    query: { path, thumbnail: own.get(path) },
    matches: similar.slice(0, MOST.each).map((match) => ({ ...match, thumbnail: stored.get(match.path) })),
    count: similar.length,
  }));
  const view: SimilarView = { count: results.length, hasImages: contents!.root !== null, first };
  return htmlPage("Similar images", [`The nearest stored images to ${counted(results.length, "image")}.`], {
    kind: "similar",
    view,
  });
}
