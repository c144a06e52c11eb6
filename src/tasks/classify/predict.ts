import { predictImages } from "../../runs/model/predict-images.js";
import type { Context, PredictChoice, TrainedModel } from "../../runs/task.js";
import { topIndices } from "./metrics.js";
import { roundedConfidence } from "./scorer.js";

export interface Prediction {
  path: string;
  label: string;
  confidence: number;
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number }[];
}

export async function predict(model: TrainedModel, inputs: string[], options: PredictChoice, context: Context) {
  const results: Prediction[] = [];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const probabilities = predictions.probabilities!.data as Float32Array;
    const top = topIndices(probabilities, options.top).map((index) => ({
      label: model.labels[index]!,
      confidence: roundedConfidence(probabilities[index]!),
    }));
    results.push({ path, ...top[0]!, top });
  }
  return results;
}
