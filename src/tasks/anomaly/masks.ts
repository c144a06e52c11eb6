// Masks of defects, and how well a map of distances finds their pixels.
import type { RawMask } from "../../data/images/mask-file.js";
import type { ColumnSpec } from "../../data/store/manifest.js";
import { bilinearTaps } from "../../engine/graph/resize.js";
import { aucOf } from "../../statistics/ranking.js";

/** Pixels are judged on a grid of this side, whatever the image's shape. */
const GRID = 256;
/** In steps of that grid, as in PatchCore. */
const SMOOTHING = 4;
/** Distances run from 0 to 2. */
const LEVELS = 2 ** 15;

export const MASK = "defect";
/** Whether the mask is known, and then a bit for each point of the grid. */
export const MASK_COLUMN: ColumnSpec = { type: "uint8", shape: [1 + GRID ** 2 / 8] };

/** A good image has "none", and a defective one may have no mask. */
export function maskRow(mask: RawMask | "none" | undefined): Uint8Array {
  const row = new Uint8Array(MASK_COLUMN.shape[0]!).fill(Number(mask !== undefined), 0, 1);
  if (mask === undefined || mask === "none") return row;
  const { width, height, values } = mask;
  // A white mask may have soft edges, and one of ids has none.
  let brightest = 0;
  for (const value of values) brightest = Math.max(brightest, value);
  const least = brightest === 255 || brightest === 0xffffff ? brightest / 2 : 0;
  const under = (step: number, side: number) => Math.floor(((step + 0.5) * side) / GRID);
  for (let at = 0; at < GRID ** 2; at++)
    if (values[under(Math.floor(at / GRID), height) * width + under(at % GRID, width)]! > least)
      row[1 + (at >> 3)]! |= 1 << (at & 7);
  return row;
}

/** [GRID, patches]: enlarging and then smoothing, along one side. */
function spreading(patches: number): Float32Array {
  const shares = new Float32Array(GRID * patches);
  const offsets = Array.from({ length: 8 * SMOOTHING + 1 }, (_, at) => at - 4 * SMOOTHING);
  const weights = offsets.map((offset) => Math.exp(-0.5 * (offset / SMOOTHING) ** 2));
  const total = weights.reduce((sum, weight) => sum + weight);
  for (let step = 0; step < GRID; step++) {
    offsets.forEach((offset, at) => {
      const { first, second, share } = bilinearTaps(Math.max(0, Math.min(GRID - 1, step + offset)), patches, GRID);
      shares[step * patches + first]! += ((1 - share) * weights[at]!) / total;
      shares[step * patches + second]! += (share * weights[at]!) / total;
    });
  }
  return shares;
}

/** Counts pixels by their distance, so that its memory does not grow with the images. */
export class PixelTally {
  readonly #counts = [new Float64Array(LEVELS), new Float64Array(LEVELS)] as const;
  readonly #down: Float32Array;
  readonly #across: Float32Array;

  constructor(rows: number, columns: number) {
    [this.#down, this.#across] = [spreading(rows), spreading(columns)];
  }

  add(map: Float32Array, mask: Uint8Array): void {
    if (mask[0] === 0) return;
    const [rows, columns] = [this.#down.length / GRID, this.#across.length / GRID];
    const line = new Float32Array(columns);
    for (let y = 0, at = 0; y < GRID; y++) {
      line.fill(0);
      for (let row = 0; row < rows; row++)
        for (let column = 0; column < columns; column++)
          line[column]! += this.#down[y * rows + row]! * map[row * columns + column]!;
      for (let x = 0; x < GRID; x++, at++) {
        let distance = 0;
        for (let column = 0; column < columns; column++)
          distance += this.#across[x * columns + column]! * line[column]!;
        this.#counts[(mask[1 + (at >> 3)]! >> (at & 7)) & 1]![
          Math.min(LEVELS - 1, Math.floor((distance / 2) * LEVELS))
        ]!++;
      }
    }
  }

  /** Null without a defective pixel. */
  get auroc(): number | null {
    const [good, defective] = this.#counts.map((counts) => counts.toReversed()) as [Float64Array, Float64Array];
    let [examples, positives] = [0, 0];
    const flagged = Array.from(good, (count, level) => (examples += count + defective[level]!));
    const caught = Array.from(defective, (count) => (positives += count));
    return aucOf({ thresholds: [], flagged, caught, positives, examples });
  }
}
