import { GREY, greyLevel, inexact, type RawMask } from "../../../data/images/mask-file.js";
import type { Size } from "../../../engine/graph/tensor.js";
import { InputError } from "../../../errors.js";
import { someOf } from "../../../wording.js";
import { colourText } from "./class-list.js";
import type { Legend } from "./details.js";
import { thresholded, WHITE } from "./two-classes.js";

/** Stands for a pixel that has no class. */
export const IGNORED = 255;

/** Each pixel's place among the classes, or `IGNORED`. */
export interface Mask extends Size {
  labels: Uint8Array;
}

type Reading = (value: number) => number | undefined;

/** Turns a file's values into classes. A value that the legend does not explain is an error, never a guess. */
export function labelled(raw: RawMask, legend: Legend, path: string): Mask & { isThresholded?: boolean } {
  const { width, height, values } = raw;
  const present = new Set<number>();
  for (let i = 0; i < values.length; i++) if (i === 0 || values[i] !== values[i - 1]) present.add(values[i]!);
  const reading = readingsOf(raw, legend).find((read) => [...present].every((value) => read(value) !== undefined));
  if (!reading || raw.isLossy) {
    const sharp = isBlackAndWhite(legend) ? thresholded(raw) : undefined;
    if (sharp) return { ...labelled(sharp, legend, path), isThresholded: true };
    throw raw.isLossy ? inexact("jpeg") : unknownValues(raw, [...present], legend, path);
  }

  const labelOf = new Map([...present].map((value) => [value, reading(value)!]));
  const labels = new Uint8Array(values.length);
  for (let i = 0; i < values.length; i++) {
    labels[i] = i > 0 && values[i] === values[i - 1] ? labels[i - 1]! : labelOf.get(values[i]!)!;
  }
  return { width, height, labels };
}

function isBlackAndWhite({ classes, ignored }: Legend): boolean {
  const has = (level: number) => classes.some(({ id, colour }) => id === level || colour === level * GREY);
  return classes.length === 2 && has(0) && has(WHITE) && ignored.ids.length === 0;
}

/** The ways in which such a file may mark classes, the likeliest first. */
function readingsOf(raw: RawMask, { classes, ignored }: Legend): Reading[] {
  const lookUp = (marks: (number | undefined)[], leftOut: number[]) => (mark: number | undefined) =>
    mark === undefined
      ? undefined
      : leftOut.includes(mark)
        ? IGNORED
        : marks.includes(mark)
          ? marks.indexOf(mark)
          : undefined;
  const byId = lookUp(
    classes.map(({ id }) => id),
    ignored.ids,
  );
  const ofColour = lookUp(
    classes.map(({ colour }) => colour),
    ignored.colours,
  );
  const byColour: Reading = (value) => ofColour(raw.colourOf(value));
  // Editors save grey ids as RGB, and optimizers as a palette of greys.
  const byShade: Reading = (value) => byId(greyLevel(raw.colourOf(value)));
  if (raw.kind === "grey") return raw.values instanceof Uint16Array ? [byId] : [byId, byShade, byColour];
  if (raw.kind === "colour") return [byColour, byShade];
  if (classes[0]!.colour === undefined) return [byShade, byId];
  return [(index) => byColour(index) ?? (ignored.ids.includes(index) ? IGNORED : undefined), byShade];
}

function unknownValues(raw: RawMask, present: number[], legend: Legend, path: string): InputError {
  const { classes, ignored } = legend;
  const hasColours = classes[0]!.colour !== undefined;
  const isGrey = present.every((value) => greyLevel(raw.colourOf(value)) !== undefined);
  if (raw.kind === "colour" && !isGrey && !hasColours) {
    return new InputError(
      `${path} is in colour, but the classes have no colours. Write each one's colour after its name in classes.txt, as in "road 128 64 128", or give --color-table.`,
    );
  }
  const blended = "If the mask was resized with blending, make it again with nearest-neighbour.";
  if (hasColours && raw.kind !== "grey") {
    const known = [...classes.map(({ colour }) => colour), ...ignored.colours];
    const unknown = present
      .map((value) => raw.colourOf(value))
      .filter((colour) => !known.includes(colour))
      .map(colourText);
    return new InputError(
      `${path} has colours that no class has: ${someOf(unknown)}. Add them to the colour table, or leave such pixels out with --ignore-label "${unknown[0]}". ${blended}`,
    );
  }
  const known = [...classes.map(({ id }) => id), ...ignored.ids];
  const ids = present.map((value) => (raw.kind === "colour" ? value & 0xff : value));
  const unknown = ids.filter((id) => !known.includes(id)).sort((a, b) => a - b);
  const [first, last] = [Math.min, Math.max].map((end) => end(...classes.map(({ id }) => id)));
  return new InputError(
    `${path} has ids that no class has: ${someOf(unknown.map(String))}; the classes run from ${first} to ${last}. ` +
      `Leave such pixels out with --ignore-label ${[...ignored.ids, unknown[0]].join()}, or list every id in classes.txt, as in "${unknown[0]} object".` +
      (unknown.length > 2 ? ` ${blended}` : ""),
  );
}

/** The mask at another size. Each pixel takes the label under its centre, so no label is ever blended. */
export function sampled(mask: Mask, { width, height }: Size): Mask {
  const labels = new Uint8Array(width * height);
  for (let y = 0; y < height; y++) {
    const row = Math.floor(((y + 0.5) * mask.height) / height) * mask.width;
    for (let x = 0; x < width; x++)
      labels[y * width + x] = mask.labels[row + Math.floor(((x + 0.5) * mask.width) / width)]!;
  }
  return { width, height, labels };
}
