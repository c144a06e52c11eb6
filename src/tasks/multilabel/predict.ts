import { roundedConfidence, topLabels } from "../../engine/probabilities.js";
import { explain, type Explained, type explainOption } from "../../runs/model/explanations.js";
import { weightsFor } from "../../runs/model/heat-map.js";
import { predictImages } from "../../runs/model/predict-images.js";
import { type Flagging, flaggingOf } from "../../runs/operating-point.js";
import type { Inputs, Parsed, PredictChoice, Predicting, TrainedModel } from "../../runs/task.js";
import type { Thresholds } from "./options.js";
import { labelsGiven } from "./scorer.js";

export interface MultilabelPrediction extends Explained, Partial<Flagging> {
  /** Those that reach their thresholds: any number, or none. */
  labels: string[];
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number; threshold: number }[];
}

export async function predict(
  model: TrainedModel<Thresholds>,
  inputs: Inputs,
  options: PredictChoice & Parsed<typeof explainOption>,
  context: Predicting,
) {
  const { positive, thresholds } = model.details;
  const thresholdOf = (label: string) => thresholds[model.labels.indexOf(label)]!;
  const results: MultilabelPrediction[] = [];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const probabilities = predictions.probabilities!.data as Float32Array;
    const labels = labelsGiven(probabilities, model.labels, model.details);
    const top = topLabels(probabilities, model.labels, options.isForPage ? Infinity : options.top)
      .filter(({ label }, place) => place < options.top || labels.includes(label))
      .map((entry) => ({ ...entry, threshold: roundedConfidence(thresholdOf(entry.label)) }));
    results.push({
      path,
      labels,
      ...(positive !== undefined && flaggingOf(probabilities, model.labels, positive, thresholdOf(positive))),
      top,
    });
  }
  const weightsOf = ({ top }: MultilabelPrediction) => weightsFor(model.labels, top[0]!.label, { compete: false });
  await explain(results, weightsOf, { model, inputs, options }, context);
  return results;
}
