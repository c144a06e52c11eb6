import { topLabels } from "../../engine/probabilities.js";
import { explain, type Explained, type explainOption } from "../../runs/model/explanations.js";
import { weightsFor } from "../../runs/model/heat-map.js";
import { predictImages } from "../../runs/model/predict-images.js";
import type { Inputs, Parsed, PredictChoice, Predicting, TrainedModel } from "../../runs/task.js";
import type { Thresholds } from "./options.js";
import { labelsGiven } from "./scorer.js";

export interface MultilabelPrediction extends Explained {
  /** Those that reach their thresholds: any number, or none. */
  labels: string[];
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number }[];
}

export async function predict(
  model: TrainedModel<Thresholds>,
  inputs: Inputs,
  options: PredictChoice & Parsed<typeof explainOption>,
  context: Predicting,
) {
  const results: MultilabelPrediction[] = [];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const probabilities = predictions.probabilities!.data as Float32Array;
    const labels = labelsGiven(probabilities, model.labels, model.details);
    results.push({ path, labels, top: topLabels(probabilities, model.labels, options.top) });
  }
  const weightsOf = ({ top }: MultilabelPrediction) => weightsFor(model.labels, top[0]!.label, { compete: false });
  await explain(results, weightsOf, { model, inputs, options }, context);
  return results;
}
