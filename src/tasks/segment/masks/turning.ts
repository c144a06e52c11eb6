// A photo's orientation tag turns it as it is read. Some tools ignore that tag, and their masks fit the photo as stored.
import { decodeImage } from "../../../data/images/decode.js";
import { turnedSize, turning } from "../../../data/images/orientation.js";
import type { Size } from "../../../engine/graph/tensor.js";
import { type Mask, sampled } from "./mask.js";

const ASPECT_TOLERANCE = 0.02;
const GRID = { width: 96, height: 96 };
/** The most that one photo counts, as the logarithm of a ratio. */
export const SURE = 1;

export const hasShapeOf = (mask: Size, image: Size) =>
  Math.abs(Math.log((mask.width * image.height) / (mask.height * image.width))) <= ASPECT_TOLERANCE;

/** The mask as an EXIF orientation from 1 to 8 would show it. */
export function turned(mask: Mask, orientation: number): Mask {
  const [labels, placeOf] = [new Uint8Array(mask.labels.length), turning(mask, orientation)];
  mask.labels.forEach((label, at) => (labels[placeOf(at % mask.width, Math.floor(at / mask.width))] = label));
  return { ...turnedSize(mask, orientation), labels };
}

/** Above 0 where the mask fits the photo better once it is turned too: by its shape, or else by the photo's edges. */
export async function leaning(mask: Mask, photo: Uint8Array, size: Size, orientation: number): Promise<number> {
  const other = turned(sampled(mask, GRID), orientation);
  const fitsTurned = hasShapeOf(turnedSize(mask, orientation), size);
  if (fitsTurned !== hasShapeOf(mask, size)) return fitsTurned ? Infinity : -Infinity;
  const pixels = await decodeImage(photo, GRID);
  const evidence = Math.log(contrastAlong(other, pixels) / contrastAlong(sampled(mask, GRID), pixels)) || 0;
  return Math.max(-SURE, Math.min(SURE, evidence));
}

/** The photo's mean change of colour across the borders of the mask. */
function contrastAlong({ width, labels }: Mask, pixels: Uint8Array): number {
  let [sum, count] = [0, 0];
  for (let at = 0; at < labels.length; at++) {
    for (const next of [at % width < width - 2 ? at + 2 : at, at + 2 * width]) {
      if ((labels[next] ?? labels[at]) === labels[at]) continue;
      for (let channel = 0; channel < 3; channel++)
        sum += Math.abs(pixels[3 * at + channel]! - pixels[3 * next + channel]!);
      count++;
    }
  }
  return sum / count;
}
