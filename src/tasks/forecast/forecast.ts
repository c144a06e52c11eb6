import { defineTask } from "../../runs/task.js";
import { weightedMean } from "../../statistics/intervals.js";
import { forecastDetails, seriesDetails } from "./details.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize, inherit } from "./featurize.js";
import { forecaster } from "./network.js";
import { options } from "./options.js";
import { predict } from "./predict.js";
import { newData, problem } from "./problem.js";
import { report } from "./report/sections.js";
import { compressed } from "./series.js";

export const forecast = defineTask({
  name: "forecast",
  summary: "the next value of many series",
  options,
  details: { store: seriesDetails, run: forecastDetails },
  networks: [forecaster],
  inherit,
  featurize,
  problem,
  newData,
  predict,
  readsTables: true,
  exportOnnx,
  report,
  predictionColumns: ["entity", "split", "period", "actual", "predicted"],
  headline: ({ mse, baselines }) => ({
    MSE: mse,
    "last value": baselines.lastValue,
    "least squares": baselines.leastSquares,
  }),
  trivial: ({ baselines }) => ({ answer: "repeating the last value", figures: { MSE: baselines.lastValue } }),
  // Each model scales the values in its own way, so they are compared before that.
  evidence(lines) {
    const errors = lines.map(
      ([, , , actual, predicted]) => (compressed(Number(actual)) - compressed(Number(predicted))) ** 2,
    );
    const examples = lines.map(([entity, , period = "", truth = "", answer = ""], at) => ({
      path: `${entity} ${period}`,
      truth,
      answer,
      merit: -errors[at]!,
      unit: period,
    }));
    return { figure: "squared log error", examples, score: (counts) => weightedMean(errors, counts) };
  },
  predictionTable: (forecasts) => ({
    header: ["entity", "period", "forecast"],
    rows: forecasts.map(({ entity, period, forecast }) => [entity, period, forecast]),
  }),
});
