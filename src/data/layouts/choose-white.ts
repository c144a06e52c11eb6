import { type Monitor, silent } from "../../events.js";
import type { ImageListing } from "../dataset.js";
import { FULL_WHITE } from "../images/decode.js";
import { describeLevel, findWhiteLevel } from "../images/white-level.js";
import { ImageReader } from "./image-reader.js";

export interface Scaling {
  /** Set where the rows join others, or a model, that were made with this white level. */
  whiteLevel: number | undefined;
  bands?: number[] | undefined;
}

/** The white level to read images with, or undefined for the usual one. */
export async function chooseWhiteLevel(
  images: readonly { path: string }[],
  reader: Pick<ImageReader, "read">,
  { whiteLevel: kept, bands }: Scaling,
  monitor: Monitor,
): Promise<number | undefined> {
  const read = (path: string) => (monitor.signal?.throwIfAborted(), reader.read(path));
  const found = await findWhiteLevel(
    images.map(({ path }) => path),
    read,
    bands,
  );
  const level = kept ?? found;
  if (found < FULL_WHITE && found <= level) {
    const holds = `The 16-bit images hold ${describeLevel(found)}`;
    const message =
      found === level
        ? `${holds}, and are scaled to match.`
        : `${holds}, but the store or model was made with white at ${level}, so they come out dark. Rescale them, or make it again from such images with --force.`;
    // A few images may just be dark.
    const isTold = kept === undefined || (found < level && (level === FULL_WHITE || images.length >= 10));
    if (isTold) monitor.emit({ type: "notice", code: "white-level", message });
  }
  return level < FULL_WHITE ? level : undefined;
}

/** The level that featurizing will choose, for work that comes before it. */
export function whiteLevelOf({ root, images }: ImageListing, job: Scaling & { monitor: Monitor }) {
  const reader = new ImageReader(root);
  return chooseWhiteLevel(images, reader, job, silent(job.monitor)).finally(() => reader.close());
}
