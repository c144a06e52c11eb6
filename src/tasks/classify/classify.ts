import type { Task } from "../task.js";
import { exportOnnx } from "./export-onnx.js";
import { exportTfjs } from "./export-tfjs.js";
import { featurize } from "./featurize.js";
import { predict, type Prediction } from "./predict.js";
import { newData, problem } from "./problem.js";
import type { ClassificationScores } from "./scorer.js";

/** One label an image. */
export const classify: Task<ClassificationScores, Prediction> = {
  featurize,
  problem,
  newData,
  predict,
  exports: { onnx: exportOnnx, tfjs: exportTfjs },
  predictionColumns: ["path", "split", "label", "predicted", "confidence"],
  headline: ({ loss, accuracy, precision, recall, f1, top5 }) => ({
    loss,
    accuracy,
    precision,
    recall,
    F1: f1,
    "top-5": top5,
  }),
  accuracy: ({ accuracy }) => accuracy,
  predictionTable: (predictions) => ({
    header: ["path", "label", "confidence"],
    rows: predictions.map(({ path, label, confidence }) => [path, label, confidence]),
  }),
};
