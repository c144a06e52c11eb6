import type { Task } from "../task.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize } from "./featurize.js";
import { predict, type Forecast } from "./predict.js";
import { newData, problem } from "./problem.js";
import type { ForecastScores } from "./scorer.js";

/** The next value of many related series. */
export const forecast: Task<ForecastScores, Forecast> = {
  featurize,
  problem,
  newData,
  predict,
  exports: { onnx: exportOnnx },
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
};
