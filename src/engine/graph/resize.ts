import { batchedProduct } from "./batched-product.js";
import { constant, type Value } from "./value.js";

/** The two source pixels around the centre of a resized one, and the share of the second. */
export function bilinearTaps(
  index: number,
  from: number,
  to: number,
): { first: number; second: number; share: number } {
  const place = Math.min(from - 1, Math.max(0, ((index + 0.5) * from) / to - 0.5));
  const first = Math.floor(place);
  return { first, second: Math.min(from - 1, first + 1), share: place - first };
}

/** Bilinear resizing of the last two axes. As two matrix products it has a gradient, and suits every operator set. */
export function resizeBilinear(maps: Value, height: number, width: number): Value {
  const weights = (from: number, to: number, at: (source: number, target: number) => number) => {
    const matrix = new Float32Array(from * to);
    for (let target = 0; target < to; target++) {
      const { first, second, share } = bilinearTaps(target, from, to);
      matrix[at(first, target)]! += 1 - share;
      matrix[at(second, target)]! += share;
    }
    return matrix;
  };
  const [rows, columns] = maps.shape.slice(-2) as [number, number];
  const across = weights(columns, width, (source, target) => source * width + target);
  const down = weights(rows, height, (source, target) => target * rows + source);
  const widened = batchedProduct(maps, constant(maps.graph, across, [columns, width]));
  return batchedProduct(constant(maps.graph, down, [height, rows]), widened);
}
