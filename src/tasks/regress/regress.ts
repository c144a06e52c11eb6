import * as z from "zod";
import { defineTask } from "../../runs/task.js";
import { regressor } from "./network.js";
import { options, runDetails } from "./options.js";
import { exportOnnx, predict, predictionTable } from "./predict.js";
import { check, featurize, newData, problem } from "./problem.js";
import { report } from "./report/sections.js";
import { evidence } from "./scorer.js";

export const regress = defineTask({
  name: "regress",
  summary: "numbers for an image",
  options,
  details: { store: z.undefined(), run: runDetails },
  networks: [regressor],
  featurize,
  check,
  problem,
  newData,
  predict,
  predictionTable,
  exportOnnx,
  report,
  evidence,
  predictionColumns: ["path", "split", "target", "actual", "predicted", "low", "high"],
  headline: ({ loss, r2, mae, rmse, coverage }) => ({ loss, "R²": r2, MAE: mae, RMSE: rmse, coverage }),
  trivial: ({ baseline: { r2, mae, rmse } }) => ({
    answer: "predicting the training mean",
    figures: { "R²": r2, MAE: mae, RMSE: rmse },
  }),
});
