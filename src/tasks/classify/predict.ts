import { FEATURES } from "../../backbones/backbone.js";
import { topLabels } from "../../engine/probabilities.js";
import { explain, type Explained } from "../../runs/model/explanations.js";
import { weightsFor } from "../../runs/model/heat-map.js";
import { predictImages } from "../../runs/model/predict-images.js";
import { type Flagging, flaggingOf } from "../../runs/operating-point.js";
import type { Inputs, Parsed, PredictChoice, Predicting, Table, TrainedModel } from "../../runs/task.js";
import { familiaritySession } from "./familiarity.js";
import type { OperatingPoint, options as taskOptions } from "./options.js";

export interface Prediction extends Explained, Partial<Flagging> {
  label: string;
  confidence: number;
  /** The most probable labels, the most probable first. */
  top: { label: string; confidence: number }[];
  /** Whether the image is unlike those of training. Absent where the run cannot tell. */
  unfamiliar?: boolean;
}

export async function predict(
  model: TrainedModel<OperatingPoint>,
  inputs: Inputs,
  options: PredictChoice & Parsed<typeof taskOptions.predict>,
  context: Predicting,
) {
  const { labels, summary, details: point } = model;
  const familiarity = summary && (await context.session("familiarity", () => familiaritySession(summary)));
  const results: Prediction[] = [];
  for await (const { path, row, predictions } of predictImages(model, inputs, options, context)) {
    const top = topLabels(predictions.probabilities!.data as Float32Array, labels, options.top);
    const judged = await familiarity?.run({ [FEATURES]: row[FEATURES]! });
    const flagging =
      point && flaggingOf(predictions.probabilities!.data as Float32Array, labels, point.positive, point.threshold);
    results.push({
      path,
      ...top[0]!,
      ...flagging,
      top,
      ...(judged && { unfamiliar: judged.unfamiliar!.data[0] === 1 }),
    });
  }
  await explain(
    results,
    ({ label }) => weightsFor(labels, label, { compete: true }),
    { model, inputs, options },
    context,
  );
  return results;
}

export function predictionTable(predictions: Prediction[]): Table {
  const marks = (["unfamiliar", "flagged"] as const).filter((name) =>
    predictions.some((one) => one[name] !== undefined),
  );
  return {
    header: ["path", "label", "confidence", ...marks],
    rows: predictions.map((one) => [one.path, one.label, one.confidence, ...marks.map((name) => String(one[name]))]),
  };
}
