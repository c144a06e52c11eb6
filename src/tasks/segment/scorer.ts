import { IGNORED } from "../../datasets/masks/mask.js";
import { emptyConfusion } from "../../metrics/classification.js";
import { overlapMetrics, type OverlapMetrics } from "../../metrics/segmentation.js";
import type { StoredExample } from "../../store/manifest.js";
import type { Store } from "../../store/store.js";
import type { Scorer, SplitScores } from "../task.js";
import { labelPixels } from "./label-pixels.js";
import { storedMasks } from "./stored-mask.js";

export interface SegmentationScores extends SplitScores, OverlapMetrics {
  /** Pixels by `[truth][predicted]`, in the order of the classes. */
  confusion: number[][];
}

/** Compares predictions with every labelled pixel of the masks, at the masks' own resolution. */
export function segmentationScorer(
  store: Store,
  examples: readonly StoredExample[],
  classes: readonly string[],
): Scorer<SegmentationScores> {
  const confusion = emptyConfusion(classes.length);
  const losses = new Float32Array(examples.length);
  const ofImage: (number | "")[][] = [];
  return {
    add(rows, { logits, loss }) {
      let index = 0;
      for (const truth of storedMasks(
        store,
        Array.from(rows, (row) => examples[row]!.row),
      )) {
        const { labels } = labelPixels(logits!, index, truth);
        const own = emptyConfusion(classes.length);
        for (let at = 0; at < labels.length; at++)
          if (truth.labels[at] !== IGNORED) own[truth.labels[at]!]![labels[at]!]!++;
        own.forEach((counts, label) => counts.forEach((count, predicted) => (confusion[label]![predicted]! += count)));
        const { pixelAccuracy, meanIoU, perClass } = overlapMetrics(own, classes);
        const isLabelled = perClass.some(({ pixels }) => pixels > 0);
        ofImage[rows[index]!] = [pixelAccuracy, meanIoU].map((share) => (isLabelled ? Number(share.toFixed(6)) : ""));
        losses[rows[index]!] = loss!.data[index++] as number;
      }
    },
    finish() {
      const loss = losses.reduce((sum, value) => sum + value, 0) / examples.length;
      const { pixelAccuracy, meanIoU, perClass } = overlapMetrics(confusion, classes);
      const scores = { loss, meanIoU, pixelAccuracy };
      return {
        metrics: { examples: examples.length, ...scores, perClass, confusion },
        scores,
        merit: [meanIoU, -loss],
      };
    },
    lines: (split) => examples.map(({ path }, row) => [path, split, ...ofImage[row]!]),
  };
}
