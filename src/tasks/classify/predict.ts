import { topLabels } from "../../engine/probabilities.js";
import { predictImages } from "../../runs/model/predict-images.js";
import type { Context, PredictChoice, TrainedModel } from "../../runs/task.js";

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
    const top = topLabels(predictions.probabilities!.data as Float32Array, model.labels, options.top);
    results.push({ path, ...top[0]!, top });
  }
  return results;
}
