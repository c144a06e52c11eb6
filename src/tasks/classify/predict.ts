import { topIndices } from "../../metrics/classification.js";
import { refuseForeignOptions, refuseOutput } from "../foreign-options.js";
import { predictImages } from "../predict-images.js";
import type { SplitScores, Task } from "../task.js";
import { roundedConfidence } from "./scorer.js";

export interface Prediction {
  path: string;
  label: string;
  confidence: number;
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number }[];
}

export const predict: Task<SplitScores, Prediction>["predict"] = async (model, inputs, options, context) => {
  refuseForeignOptions(model.network.kind === "cnn" ? "--network cnn" : "--network head", options);
  refuseOutput(options);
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
};
