import { topLabels } from "../../engine/probabilities.js";
import { predictImages } from "../../runs/model/predict-images.js";
import type { Context, PredictChoice, TrainedModel } from "../../runs/task.js";
import type { Thresholds } from "./options.js";
import { labelsGiven } from "./scorer.js";

export interface MultilabelPrediction {
  path: string;
  /** Those that reach their thresholds: any number, or none. */
  labels: string[];
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number }[];
}

export async function predict(
  model: TrainedModel<Thresholds>,
  inputs: string[],
  options: PredictChoice,
  context: Context,
) {
  const results: MultilabelPrediction[] = [];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const probabilities = predictions.probabilities!.data as Float32Array;
    const labels = labelsGiven(probabilities, model.labels, model.details);
    results.push({ path, labels, top: topLabels(probabilities, model.labels, options.top) });
  }
  return results;
}
