import { add, multiply } from "../../engine/graph/arithmetic.js";
import { constant } from "../../engine/graph/value.js";
import { programFor } from "../../runs/model/export-programs.js";
import { wholeModel } from "../../runs/model/onnx-export.js";
import { predictImages } from "../../runs/model/predict-images.js";
import type { Export, Inputs, PredictChoice, Predicting, Shown, Table, TrainedModel } from "../../runs/task.js";
import { COVERAGE, estimateOf, type Scales } from "./options.js";

/** `low` and `high` are the ends of its 90% interval. */
type Estimate = ReturnType<typeof estimateOf>;

/** A model of one target also has that one's estimate at the top. */
export interface NumberPrediction extends Partial<Estimate> {
  path: string;
  targets: (Estimate & { label: string })[];
  shown?: Shown;
}

export async function predict(
  model: TrainedModel<Scales>,
  inputs: Inputs,
  options: PredictChoice,
  context: Predicting,
) {
  const results: NumberPrediction[] = [];
  for await (const { path, predictions } of predictImages(model, inputs, options, context)) {
    const estimates = model.details.scales.map((scale, at) =>
      estimateOf(predictions.estimates!.data[at] as number, scale),
    );
    const targets = estimates.map((estimate, at) => ({ label: model.labels[at]!, ...estimate }));
    results.push({
      path,
      ...(estimates.length === 1 && estimates[0]),
      targets,
      ...(options.isForPage && { shown: shownOf(targets) }),
    });
  }
  return results;
}

/** With the digits that an interval of its width leaves meaningful. */
export function roundedFor({ low, high }: Omit<Estimate, "value">, value: number): string {
  const decimals = Math.min(20, Math.max(0, 1 - Math.floor(Math.log10(high - low || 1))));
  return value.toLocaleString("en-US", { maximumFractionDigits: decimals });
}

function shownOf(targets: NumberPrediction["targets"]): Shown {
  return {
    title: targets.map((one) => `${one.label}: ${roundedFor(one, one.value)}`).join(", "),
    lines: targets.map(
      (one) =>
        `${100 * COVERAGE}% interval of ${one.label}: ${roundedFor(one, one.low)} to ${roundedFor(one, one.high)}.`,
    ),
  };
}

export function predictionTable(predictions: NumberPrediction[]): Table {
  return {
    header: ["path", "target", "value", "low", "high"],
    rows: predictions.flatMap(({ path, targets }) =>
      targets.map(({ label, value, low, high }) => [path, label, value, low, high]),
    ),
  };
}

export async function exportOnnx(model: TrainedModel<Scales>): Promise<Export> {
  const file = await wholeModel(model, (inputs, scope, network) => {
    const estimates = network.forward(inputs, scope);
    const each = (of: (scale: Scales["scales"][number]) => number) =>
      constant(estimates.graph, Float32Array.from(model.details.scales, of));
    const spread = multiply(
      estimates,
      each(({ deviation }) => deviation),
    );
    const shifted = (side: number) =>
      add(
        spread,
        each(({ mean, margin }) => mean + side * margin),
      );
    return { values: shifted(0), low: shifted(-1), high: shifted(1) };
  });
  return {
    files: { "": file },
    usage: programFor(model, {
      constants: { labels: model.labels },
      outputs: ["values", "low", "high"],
      answer: {
        javascript: "labels.forEach((label, at) => print(label, values.data[at], low.data[at], high.data[at]));",
        python: "for row in zip(labels, values, low, high):\n    print(*row)",
      },
    }),
  };
}
