import { defineTask } from "../../runs/task.js";
import { forecastDetails, seriesDetails } from "./details.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize, inherit } from "./featurize.js";
import { forecaster } from "./network.js";
import { options } from "./options.js";
import { predict } from "./predict.js";
import { newData, problem } from "./problem.js";
import { report } from "./report/sections.js";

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
  predictionTable: (forecasts) => ({
    header: ["entity", "period", "forecast"],
    rows: forecasts.map(({ entity, period, forecast }) => [entity, period, forecast]),
  }),
});
