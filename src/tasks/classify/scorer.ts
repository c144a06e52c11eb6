import type { Tensor } from "../../graph/tensor.js";
import {
  brierScore,
  confusionMetrics,
  emptyConfusion,
  topIndices,
  type ConfusionMetrics,
} from "../../metrics/classification.js";
import { rowOf } from "../../networks/model.js";
import type { Scorer, SplitScores } from "../task.js";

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
  const losses = new Float32Array(truth.length);
  const squaredErrors = new Float64Array(truth.length);
  let inTopFive = 0;
  return {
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
    finish(rules) {
      const confusion = emptyConfusion(classes.length);
      truth.forEach((label, row) => confusion[label]![predicted[row]!]!++);
      const loss = losses.reduce((sum, value) => sum + value, 0) / truth.length;
      const { accuracy, precision, recall, f1, ...detail } = confusionMetrics(confusion, classes, rules);
      const scores = { loss, accuracy, precision, recall, f1 };
      const metrics = { examples: truth.length, ...scores, top5: inTopFive / truth.length, ...detail };
      // On a small split, accuracy picks a half-trained model for one lucky example, and the loss is ruled by a few
      // confident mistakes. The Brier score is smooth and bounded.
      const brier = squaredErrors.reduce((sum, value) => sum + value, 0) / truth.length;
      return { metrics, scores: { ...scores, brier }, merit: [-brier] };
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
