import type { StoredExample } from "../data/store/manifest.js";
import type { Store } from "../data/store/store.js";
import { type Shape, sizeOf } from "../engine/graph/tensor.js";
import type { Constants } from "../engine/network.js";
import { type Blob, BlobReader, blobSize } from "../executors/blob.js";
import { bytesOf } from "../io/bytes.js";

// Enough for estimates within about 1% of a deviation, at a cost that does not grow with the store.
const SAMPLE = { rows: 10_000, values: 50e6 };
// A feature that hardly varies in training would otherwise be blown up where it does vary.
const VARIANCE_FLOOR = 1e-2;
/** Below this share of the largest variances, one is only rounding. A few such features do not move the median much. */
const CONSTANT = { below: 1e-12, share: 0.25 };

/**
 * The constants `<column>.mean` and `<column>.scale` that `standardized` reads, from evenly spaced examples. There is
 * one value for each index of the column's first axis.
 */
export function standardization(store: Store, column: string, examples: readonly StoredExample[]): Constants {
  const { shape } = store.manifest.columns[column]!;
  const count = Math.min(examples.length, SAMPLE.rows, Math.ceil(SAMPLE.values / sizeOf(shape)));
  const rows = Array.from({ length: count }, (_, i) => examples[Math.floor((i * examples.length) / count)]!.row);
  return standardizationOf({ pieces: store.pieces(column, rows), reused: false }, column, shape);
}

/** The same, from all the rows of a blob. */
export function standardizationOf(blob: Blob, column: string, shape: Shape, floorShare = VARIANCE_FLOOR): Constants {
  const row = new Float32Array(sizeOf(shape));
  const [count, channels] = [blobSize(blob) / row.byteLength, shape[0]!];
  const area = row.length / channels;

  // Sums are taken about the first row, so that a large mean does not swallow a small variance.
  const [origin, sums, squares] = [new Float64Array(channels), new Float64Array(channels), new Float64Array(channels)];
  const reader = new BlobReader();
  try {
    for (let i = 0; i < count; i++) {
      reader.readInto(blob, i * row.byteLength, bytesOf(row));
      if (i === 0) origin.forEach((_, channel) => (origin[channel] = row[channel * area]!));
      for (let channel = 0, at = 0; channel < channels; channel++) {
        for (const end = at + area; at < end; at++) {
          const deviation = row[at]! - origin[channel]!;
          sums[channel]! += deviation;
          squares[channel]! += deviation * deviation;
        }
      }
    }
  } finally {
    reader.close();
  }

  const values = count * area;
  const variances = squares.map((square, channel) => Math.max(0, square / values - (sums[channel]! / values) ** 2));
  const floor = floorShare * usualVariance(variances);
  return {
    [`${column}.mean`]: Float32Array.from(sums, (sum, channel) => origin[channel]! + sum / values),
    [`${column}.scale`]: Float32Array.from(variances, (variance) =>
      variance > 0 ? 1 / Math.sqrt(Math.max(variance, floor)) : 0,
    ),
  };
}

/** The median variance. Where many features are constant, that would be theirs, so it is taken among the others. */
function usualVariance(variances: Float64Array): number {
  const sorted = variances.toSorted();
  const varying = sorted.filter(
    (variance) => variance > CONSTANT.below * sorted[Math.floor(0.99 * (sorted.length - 1))]!,
  );
  const counted = varying.length < (1 - CONSTANT.share) * sorted.length ? varying : sorted;
  return counted[counted.length >> 1] ?? 0;
}
