import type { Tensor } from "../../engine/graph/tensor.js";
import { rowOf } from "../../engine/model.js";
import type { Scorer, SplitScores } from "../../training/problem.js";
import { brierScore, confusionMetrics, emptyConfusion, topIndices, type ConfusionMetrics } from "./metrics.js";

export interface ClassificationScores extends SplitScores, ConfusionMetrics {
  /** The share of examples whose class is among the five most probable. */
  top5: number;
}

/** The digits that a float32 probability really has. */
export function roundedConfidence(probability: number): number {
  return Number(probability.toPrecision(7));
}

export function classificationScorer(
  examples: readonly { path: string }[],
  truth: Int32Array,
  classes: readonly string[],
): Scorer<ClassificationScores> {
  const predicted = new Int32Array(truth.length);
  const confidence = new Float32Array(truth.length);
  const losses = new Float64Array(truth.length);
  const squaredErrors = new Float64Array(truth.length);
  let inTopFive = 0;
  const mean = (values: Float64Array) => values.reduce((sum, value) => sum + value, 0) / truth.length;
  const metrics: Scorer<ClassificationScores>["metrics"] = (rules) => {
    const confusion = emptyConfusion(classes.length);
    truth.forEach((label, row) => confusion[label]![predicted[row]!]!++);
    const { accuracy, precision, recall, f1, ...detail } = confusionMetrics(confusion, classes, rules);
    const scores = { loss: mean(losses), accuracy, precision, recall, f1 };
    return { examples: truth.length, ...scores, top5: inTopFive / truth.length, ...detail };
  };
  return {
    metrics,
    add(rows, predictions) {
      rows.forEach((row, index) => {
        const probabilities = rowOf(predictions.probabilities as Tensor<Float32Array>, index);
        const top = topIndices(probabilities, 5);
        predicted[row] = top[0]!;
        confidence[row] = probabilities[top[0]!]!;
        losses[row] = predictions.loss!.data[index] as number;
        squaredErrors[row] = brierScore(probabilities, truth[row]!);
        if (top.includes(truth[row]!)) inTopFive++;
      });
    },
    validation() {
      const { loss, accuracy, precision, recall, f1 } = metrics("sklearn");
      // On a small split, accuracy picks a half-trained model for one lucky example, and the loss is ruled by a few
      // confident mistakes. The Brier score is smooth and bounded.
      const brier = mean(squaredErrors);
      return { scores: { loss, accuracy, precision, recall, f1, brier }, merit: [-brier] };
    },
    lines: (split) =>
      examples.map(({ path }, row) => [
        path,
        split,
        classes[truth[row]!]!,
        classes[predicted[row]!]!,
        roundedConfidence(confidence[row]!),
      ]),
  };
}
