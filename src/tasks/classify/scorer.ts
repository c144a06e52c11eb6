import { roundedConfidence } from "../../engine/probabilities.js";
import { addLazyMatrix } from "../../io/json-text.js";
import { rowsOf } from "../../io/sparse-matrix.js";
import type { StoredExample } from "../../runs/task.js";
import type { MetricRules, Scorer, SplitScores } from "../../training/problem.js";
import { confusionMetrics, countPairs, type ConfusionMetrics } from "./metrics.js";

export interface ClassificationScores extends SplitScores, ConfusionMetrics {
  /** The share of examples whose class is among the five most probable. */
  top5: number;
  /** `confusion[truth][predicted]`. It is absent beyond 3,741 classes with three splits: use `confusionCells` there. */
  confusion: number[][];
}

// Over all splits. At two characters a cell, that is 84 MB of metrics.json.
const MOST_DENSE_CELLS = 42e6;

export function classificationScorer(
  examples: readonly StoredExample[],
  truth: Int32Array,
  classes: readonly string[],
  weights?: Float32Array,
): Scorer<ClassificationScores> {
  const column = () => new Float64Array(truth.length);
  const found = { predicted: column(), confidence: column(), inTopFive: column(), brier: column(), loss: column() };
  const { predicted, confidence } = found;
  const mean = (values: Float64Array) => values.reduce((sum, value) => sum + value, 0) / truth.length;
  const sparseMetrics = (rules: MetricRules) => {
    const cells = countPairs(truth, predicted, classes.length);
    const { accuracy, precision, recall, f1, ...detail } = confusionMetrics(cells, classes, rules);
    const scores = { loss: mean(found.loss), accuracy, precision, recall, f1 };
    return { examples: truth.length, ...scores, top5: mean(found.inTopFive), ...detail };
  };
  return {
    add(rows, predictions) {
      for (const [name, values] of Object.entries(found)) {
        rows.forEach((row, index) => (values[row] = predictions[name]!.data[index] as number));
      }
    },
    metrics(rules, splits) {
      const metrics = sparseMetrics(rules);
      const rows = () => rowsOf(metrics.confusionCells, classes.length);
      if (splits * classes.length ** 2 <= MOST_DENSE_CELLS) addLazyMatrix(metrics, "confusion", rows);
      return metrics as ClassificationScores;
    },
    validation() {
      const { loss, accuracy, precision, recall, f1 } = sparseMetrics("sklearn");
      // On a small split, accuracy picks a half-trained model for one lucky example, and the loss is ruled by a few
      // confident mistakes. The Brier score is smooth and bounded. It weighs the classes as training does.
      const weightOf = (row: number) => weights?.[truth[row]!] ?? 1;
      const brier =
        mean(found.brier.map((value, row) => value * weightOf(row))) /
        (mean(column().map((_, row) => weightOf(row))) || 1);
      return { scores: { loss, accuracy, precision, recall, f1, brier }, merit: [-brier] };
    },
    labelIssues: () =>
      examples.map((example, row) => ({ example, suggested: classes[predicted[row]!]!, loss: found.loss[row]! })),
    *lines(split) {
      for (const [row, { path }] of examples.entries()) {
        yield [path, split, classes[truth[row]!]!, classes[predicted[row]!]!, roundedConfidence(confidence[row]!)];
      }
    },
  };
}
