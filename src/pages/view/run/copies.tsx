import { score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { CopiesView, CopyGroupsView } from "../../run-report.js";
import { Picture } from "../parts/heated-image.js";
import { Section } from "../parts/layout.js";

/** Held-out examples beside their copies in training. */
export function Copies({ split, count, pairs, without }: CopiesView) {
  const figures = Object.entries(without ?? {}).map(([name, value]) => `${name} ${score(name, value)}`);
  const note = [
    `${counted(count, "example has", "examples have")} a copy or near-copy in the training split.`,
    without && `Without them: ${figures.join(", ")}.`,
    pairs.length < count && `These are ${pairs.length} of them.`,
  ];
  return (
    <Section title={`Copies in the ${split} split`} note={note.filter(Boolean).join(" ")}>
      <ul class="gallery pairs">
        {pairs.map((pair) => (
          <li class="card">
            {pair.map((example, side) => (
              <Pictured {...example} split={side === 0 ? split : "train"} />
            ))}
          </li>
        ))}
      </ul>
    </Section>
  );
}

/** Examples that were taken for copies of each other, so that the reader can check that. */
export function CopyGroups({ count, first }: CopyGroupsView) {
  if (count === 0) return null;
  const note = [
    `${counted(count, "group")} of examples ${count === 1 ? "was" : "were"} taken for copies of one image, and ${count === 1 ? "counts" : "each counts"} once in the splits that were made here.`,
    first.length < count && `These are the ${first.length} largest.`,
    "near-copies.csv names every example.",
  ];
  return (
    <Section title="Near-copies" note={note.filter(Boolean).join(" ")}>
      <ul class="gallery pairs groups">
        {first.map(({ size, examples }) => (
          <li class="card">
            {examples.map((example) => (
              <Pictured {...example} />
            ))}
            {size > examples.length && <small class="muted">and {size - examples.length} more</small>}
          </li>
        ))}
      </ul>
    </Section>
  );
}

function Pictured({ path, split, thumbnail }: CopyGroupsView["first"][0]["examples"][0]) {
  return (
    <div>
      {thumbnail && (
        <div class="picture">
          <Picture src={thumbnail} alt={`${split}: ${path}`} />
        </div>
      )}
      <strong>{split}</strong>
      <small class="path">{path}</small>
    </div>
  );
}
