// Masks of two classes, which need no class list and may have soft edges.
import { readImageFile } from "../../../data/images/image-file.js";
import { decodeMaskFile, GREY, greyLevel, type RawMask } from "../../../data/images/mask-file.js";
import { join } from "../../../io/paths.js";
import { colourText } from "./class-list.js";
import type { MaskClass } from "./details.js";
import type { PairListing } from "./pairs.js";

export const WHITE = 255;
export const THRESHOLD = 128;
// How far JPEG moves a value: near an edge, and within a plain area.
const JPEG_NOISE = { edge: 24, area: 3 };
const MOST_PLAIN = 0.3;
const SAMPLES = 24;

/** A black and white mask whose edges were blended, made sharp. Undefined where its greys may be classes. */
export function thresholded(raw: RawMask): RawMask | undefined {
  const { width, height, isLossy } = raw;
  if (raw.values instanceof Uint16Array) return undefined;
  const levels = new Uint8Array(raw.values.length);
  for (let i = 0; i < levels.length; i++) {
    const colour = raw.colourOf(raw.values[i]!);
    const level = (colour >> 8) & 0xff;
    const tint = Math.max(Math.abs((colour >> 16) - level), Math.abs((colour & 0xff) - level));
    if (tint > (isLossy ? JPEG_NOISE.edge : 0)) return undefined;
    levels[i] = level;
  }

  // A blend lies on a slope from dark to light. A class is an area or a line of one value.
  const [darkest, tolerance] = isLossy ? [JPEG_NOISE.edge, JPEG_NOISE.area] : [1, 0];
  const steps = [-2, 2, -2 * width, 2 * width];
  const greys = new Set<number>();
  let [between, plain, onSlope] = [0, 0, 0];
  levels.forEach((level, i) => {
    if (level < darkest || level > WHITE - JPEG_NOISE.edge) return;
    greys.add(level);
    between++;
    onSlope += Number([1, width].some((step) => (levels[i - step]! - level) * (levels[i + step]! - level) < 0));
    plain += Number(steps.every((step) => Math.abs((levels[i + step] ?? level) - level) <= tolerance));
  });
  const isBlended = greys.size >= 8 || (greys.size >= 2 && 2 * onSlope > between);
  if (plain > MOST_PLAIN * between || !(isLossy || isBlended)) return undefined;
  const values = levels.map((level) => (level < THRESHOLD ? 0 : WHITE));
  return { width, height, kind: "grey", values, colourOf: (level) => level * GREY };
}

/** The values in a sample of the masks, as classes that are named after them. Empty where there are more than a few. */
export async function classesInMasks({ root, images }: PairListing): Promise<MaskClass[]> {
  const ids = new Set<number>();
  const colours = new Set<number>();
  const step = Math.ceil(images.length / SAMPLES);
  // Most masks may be blank, so the sample grows until it shows a second value.
  for (let first = 0; first < step && ids.size + colours.size < 2; first++) {
    for (let at = first; at < images.length; at += step) {
      const file = await readImageFile(join(root, images[at]!.mask))
        .then(decodeMaskFile)
        .catch(() => undefined);
      const raw = file && (thresholded(file) ?? file);
      if (raw?.isLossy) return [];
      for (const value of new Set(raw?.values.filter((value, i, all) => value !== all[i - 1]))) {
        const colour = raw!.colourOf(value);
        const id = raw!.values instanceof Uint16Array ? value : greyLevel(colour);
        if (id === undefined) colours.add(colour);
        else ids.add(id);
      }
      if (ids.size + colours.size > SAMPLES) return [];
    }
  }
  const inOrder = (values: number[]) => values.sort((a, b) => a - b);
  if (colours.size === 0) return inOrder([...ids]).map((id) => ({ name: String(id), id }));
  const all = inOrder([...colours, ...[...ids].map((id) => id * GREY)]);
  return all.map((colour, id) => ({ name: colourText(colour), id, colour }));
}
