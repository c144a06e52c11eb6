import { score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { CopiesView } from "../../run-report.js";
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
            {pair.map(({ path, thumbnail }, side) => (
              <div>
                {thumbnail && (
                  <div class="picture">
                    <img src={thumbnail} alt="" />
                  </div>
                )}
                <strong>{side === 0 ? split : "train"}</strong>
                <small class="path">{path}</small>
              </div>
            ))}
          </li>
        ))}
      </ul>
    </Section>
  );
}
