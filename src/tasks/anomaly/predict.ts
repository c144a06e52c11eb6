import type { Tensor } from "../../engine/graph/tensor.js";
import { node, scalar } from "../../engine/graph/value.js";
import { roundedConfidence } from "../../engine/probabilities.js";
import { decimal } from "../../figures.js";
import { explain, type Explained, type explainOption } from "../../runs/model/explanations.js";
import { programFor } from "../../runs/model/export-programs.js";
import type { HeatMap } from "../../runs/model/heat-map.js";
import { wholeModel } from "../../runs/model/onnx-export.js";
import { predictImages } from "../../runs/model/predict-images.js";
import type { Export, Inputs, Parsed, PredictChoice, Predicting, Shown, TrainedModel } from "../../runs/task.js";
import { scoreOf } from "./network.js";
import type { Alarm } from "./options.js";

export interface AnomalyPrediction extends Explained {
  score: number;
  /** Whether the score reaches the threshold. */
  anomalous: boolean;
  threshold: number;
  shown?: Shown;
}

/** As shares of the threshold: heat begins at one, and is full no sooner than at the other, so a good image stays dark. */
const HEAT = { from: 0.7, to: 1.3 };

export function heatMapOf({ data, shape: [, rows = 0, columns = 0] }: Tensor, threshold: number): HeatMap {
  const distances = data as Float32Array;
  const [floor, peak] = [
    HEAT.from * threshold,
    distances.reduce((most, value) => Math.max(most, value), HEAT.to * threshold),
  ];
  const heatOf = (distance: number) => Math.round((100 * Math.max(0, distance - floor)) / (peak - floor)) / 100;
  return Array.from({ length: rows }, (_, row) =>
    Array.from(distances.subarray(row * columns, (row + 1) * columns), heatOf),
  );
}

export async function predict(
  model: TrainedModel<Alarm>,
  inputs: Inputs,
  options: PredictChoice & Parsed<typeof explainOption>,
  context: Predicting,
) {
  const [results, { threshold }] = [[] as AnomalyPrediction[], model.details];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const score = predictions.score!.data[0] as number;
    const anomalous = score >= threshold;
    const lines = [`Its score is ${decimal(score)}, and an image is flagged from ${decimal(threshold)}.`];
    results.push({
      ...{ path, score: roundedConfidence(score), anomalous, threshold: roundedConfidence(threshold) },
      ...((options.heatMaps || options.explain !== undefined) && { heatMap: heatMapOf(predictions.map!, threshold) }),
      ...(options.isForPage && { shown: { title: anomalous ? "Anomalous" : "Looks good", lines, isAlarm: anomalous } }),
    });
  }
  await explain(results, undefined, { model, inputs, options }, context);
  return results;
}

export function wholeDetector(model: TrainedModel<Alarm>): Promise<Uint8Array> {
  const { threshold } = model.details;
  return wholeModel(
    model,
    (inputs, scope, network, opset) => {
      const map = network.forward(inputs, scope);
      const score = scoreOf(map, opset);
      return {
        score,
        anomalous: node("Not", [node("Less", [score, scalar(map.graph, threshold)], { type: "bool" })]),
        map,
      };
    },
    { threshold: String(threshold) },
  );
}

export async function exportOnnx(model: TrainedModel<Alarm>): Promise<Export> {
  return {
    files: { "": await wholeDetector(model) },
    usage: programFor(model, {
      constants: {},
      outputs: ["score", "anomalous"],
      answer: {
        javascript: 'print(anomalous.data[0] ? "anomalous" : "good", score.data[0]);',
        python: 'print("anomalous" if anomalous else "good", score.item())',
      },
    }),
  };
}
