import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { whole } from "../../../figures.js";
import type { HeatMap } from "../../../runs/model/heat-map.js";
import { counted } from "../../../wording.js";
import { HeatSwitch, Picture } from "./heated-image.js";

const SHOWN_AT_FIRST = 12;

interface Example {
  path: string;
  thumbnail?: string | undefined;
  heatMap?: HeatMap | undefined;
}

interface Props<Item> {
  /** The first of `count`. */
  examples: Item[];
  count: number;
  /** False where there are none to be missed, as for imported embeddings. */
  hasImages?: boolean;
  beginsHeated?: boolean;
  describe: (example: Item) => ComponentChildren;
  children?: ComponentChildren;
}

/** Pictures with a few facts each. They are there to be checked, so heat maps usually begin switched off. */
export function Gallery<Item extends Example>({
  examples,
  count,
  hasImages = true,
  beginsHeated = false,
  describe,
  children,
}: Props<Item>) {
  const [showsAll, setShowsAll] = useState(false);
  const [showsHeat, setShowsHeat] = useState(beginsHeated);
  const pictured = examples.filter(({ thumbnail }) => thumbnail).length;
  const absence = hasImages
    ? `${counted(examples.length - pictured, "image")} could not be read when this page was written, so there is no thumbnail.`
    : "The data has no images, so there are no thumbnails.";
  return (
    <>
      <p class="muted note">
        {children} {count > examples.length && `This page holds ${whole(examples.length)} of ${whole(count)}.`}{" "}
        {pictured < examples.length && absence}
      </p>
      {examples.some(({ heatMap }) => heatMap) && <HeatSwitch isOn={showsHeat} onChange={setShowsHeat} />}
      <ul class="gallery">
        {examples.slice(0, showsAll ? undefined : SHOWN_AT_FIRST).map((example, at) => (
          <li class="card" key={`${at} ${example.path}`}>
            {pictured > 0 && (
              <div class="picture">
                {example.thumbnail ? (
                  <Picture
                    src={example.thumbnail}
                    alt={example.path}
                    heatMap={showsHeat ? example.heatMap : undefined}
                  />
                ) : (
                  "No image"
                )}
              </div>
            )}
            {describe(example)}
            <small class="path">{example.path.split(/(?<=\/)/).flatMap((part) => [part, <wbr />])}</small>
          </li>
        ))}
      </ul>
      {examples.length > SHOWN_AT_FIRST && (
        <button class="more" onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show ${whole(examples.length - SHOWN_AT_FIRST)} more`}
        </button>
      )}
    </>
  );
}

/** One line of an example's card. */
export function Said({ by, isWrong, children }: { by: string; isWrong?: boolean; children: ComponentChildren }) {
  return (
    <p>
      <small>{by}</small> <b class={isWrong ? "wrong" : ""}>{children}</b>
    </p>
  );
}
