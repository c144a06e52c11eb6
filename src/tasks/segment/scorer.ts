import type { StoredExample } from "../../data/store/manifest.js";
import type { Store } from "../../data/store/store.js";
import { rowsOf } from "../../io/sparse-matrix.js";
import type { Scorer, SplitScores } from "../../training/problem.js";
import { labelPixels } from "./label-pixels.js";
import { IGNORED } from "./masks/mask.js";
import { storedMasks } from "./masks/stored-mask.js";
import { overlapMetrics, type OverlapMetrics } from "./metrics.js";

export interface SegmentationScores extends SplitScores, OverlapMetrics {
  /** Pixels by `[truth][predicted]`, in the order of the classes. */
  confusion: number[][];
}

/** Compares predictions with every labelled pixel of the masks, at the masks' own resolution. */
export function segmentationScorer(
  store: Store,
  examples: readonly StoredExample[],
  classes: readonly string[],
  weights?: Float32Array,
): Scorer<SegmentationScores> {
  const noCounts = () => [...rowsOf([], classes.length)];
  const confusion = noCounts();
  const losses = new Float32Array(examples.length);
  const ofImage: (number | string)[][] = [];
  const metrics = () => {
    const loss = losses.reduce((sum, value) => sum + value, 0) / examples.length;
    const { pixelAccuracy, meanIoU, perClass } = overlapMetrics(confusion, classes);
    return { examples: examples.length, loss, meanIoU, pixelAccuracy, perClass, confusion };
  };
  return {
    metrics,
    add(rows, { logits, loss }) {
      let index = 0;
      const scored = Array.from(rows, (row) => examples[row]!);
      for (const truth of storedMasks(store, scored)) {
        const { labels } = labelPixels(logits!, index, truth);
        const own = noCounts();
        for (let at = 0; at < labels.length; at++)
          if (truth.labels[at] !== IGNORED) own[truth.labels[at]!]![labels[at]!]!++;
        own.forEach((counts, label) => counts.forEach((count, predicted) => (confusion[label]![predicted]! += count)));
        const { pixelAccuracy, meanIoU, perClass } = overlapMetrics(own, classes);
        const isLabelled = perClass.some(({ pixels }) => pixels > 0);
        const overlaps = perClass.map(({ pixels, predicted }, label) => [
          own[label]![label],
          pixels + predicted - own[label]![label]!,
          pixels,
        ]);
        const shares = [pixelAccuracy, meanIoU].map((share) => (isLabelled ? Number(share.toFixed(6)) : ""));
        ofImage[rows[index]!] = [...shares, JSON.stringify(overlaps)];
        losses[rows[index]!] = loss!.data[index++] as number;
      }
    },
    validation() {
      const { loss, meanIoU, pixelAccuracy, perClass } = metrics();
      // The mean is balanced already. Only weights that the user has named change it.
      const overlap = weights
        ? perClass.reduce((sum, { iou }, label) => sum + weights[label]! * (iou ?? 0), 0)
        : meanIoU;
      return { scores: { loss, meanIoU, pixelAccuracy }, merit: [overlap, -loss] };
    },
    lines: (split) => examples.map(({ path }, row) => [path, split, ...ofImage[row]!]),
  };
}
