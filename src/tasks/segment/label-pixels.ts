import { bilinearTaps } from "../../engine/graph/resize.js";
import type { Tensor, Size } from "../../engine/graph/tensor.js";
import { rowOf } from "../../engine/model.js";
import type { Mask } from "./masks/mask.js";

/** The likeliest class at each pixel, once one row of logits [batch, classes, rows, columns] is resized bilinearly. It may be only some lines. */
export function labelPixels(batch: Tensor, row: number, { width, height }: Size, [top, end] = [0, height]): Mask {
  const logits = rowOf(batch as Tensor<Float32Array>, row);
  const [, classes, rows, columns] = batch.shape as [number, number, number, number];
  const area = rows * columns;
  const winners = new Uint8Array(area);
  for (let label = 1; label < classes; label++) {
    for (let at = 0; at < area; at++)
      if (logits[label * area + at]! > logits[winners[at]! * area + at]!) winners[at] = label;
  }

  const across = Array.from({ length: width }, (_, x) => bilinearTaps(x, columns, width));
  const labels = new Uint8Array(width * (end - top));
  for (let y = top; y < end; y++) {
    const down = bilinearTaps(y, rows, height);
    const [upper, lower] = [down.first * columns, down.second * columns];
    for (let x = 0; x < width; x++) {
      const { first, second, share } = across[x]!;
      let winner = winners[upper + first]!;
      // A class that wins at all four corners wins everywhere between them.
      if (
        winners[upper + second] !== winner ||
        winners[lower + first] !== winner ||
        winners[lower + second] !== winner
      ) {
        for (let label = 0, best = -Infinity, at = 0; label < classes; label++, at += area) {
          const above = (1 - share) * logits[at + upper + first]! + share * logits[at + upper + second]!;
          const below = (1 - share) * logits[at + lower + first]! + share * logits[at + lower + second]!;
          const logit = (1 - down.share) * above + down.share * below;
          if (logit <= best) continue;
          best = logit;
          winner = label;
        }
      }
      labels[(y - top) * width + x] = winner;
    }
  }
  return { width, height: end - top, labels };
}
