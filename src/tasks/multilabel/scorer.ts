import { roundedConfidence } from "../../engine/probabilities.js";
import type { StoredExample } from "../../runs/task.js";
import type { MetricRules, Scorer, SplitScores } from "../../training/problem.js";
import { labelMetrics, type Outcomes } from "./metrics.js";
import type { Thresholds } from "./options.js";

export type MultilabelScores = SplitScores & ReturnType<typeof labelMetrics>;

/** The labels whose probability reaches their threshold. */
export const labelsGiven = (probabilities: Float32Array, labels: readonly string[], { thresholds }: Thresholds) =>
  labels.filter((_, index) => probabilities[index]! >= thresholds[index]!);

/** `chosen` is read when scores are asked for, so its thresholds may be settled after the predictions have come. */
export function multilabelScorer(
  examples: readonly StoredExample[],
  { labels, truth }: Omit<Outcomes, "probabilities">,
  chosen: Thresholds,
): Scorer<MultilabelScores> & { outcomes: Outcomes } {
  const width = labels.length;
  const probabilities = new Float32Array(truth.length);
  const losses = new Float32Array(examples.length);
  const outcomes = { labels, truth, probabilities };
  const metrics = (rules: MetricRules) => ({
    examples: examples.length,
    loss: losses.reduce((sum, loss) => sum + loss, 0) / examples.length,
    ...labelMetrics(outcomes, chosen.thresholds, rules),
  });
  return {
    outcomes,
    metrics,
    add(rows, predictions) {
      const given = predictions.probabilities!.data as Float32Array;
      rows.forEach((row, at) => {
        probabilities.set(given.subarray(at * width, (at + 1) * width), row * width);
        losses[row] = predictions.loss!.data[at] as number;
      });
    },
    validation() {
      const { loss, meanAveragePrecision, f1 } = metrics("sklearn");
      // The Brier score needs no thresholds, and is steadier than a ranking on a small split.
      const brier =
        probabilities.reduce((sum, probability, cell) => sum + (probability - truth[cell]!) ** 2, 0) / truth.length;
      return { scores: { loss, meanAveragePrecision, f1, brier }, merit: [-brier] };
    },
    lines: (split) =>
      examples.map(({ path, labels: own }, row) => {
        const ofRow = probabilities.subarray(row * width, (row + 1) * width);
        const lists = [own, labelsGiven(ofRow, labels, chosen), Array.from(ofRow, roundedConfidence)];
        return [path, split, ...lists.map((list) => JSON.stringify(list))];
      }),
  };
}
