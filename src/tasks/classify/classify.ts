import * as z from "zod";
import { defineTask } from "../../runs/task.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize, inherit } from "./featurize.js";
import { cnn } from "./networks/cnn.js";
import { head } from "./networks/head.js";
import { options } from "./options.js";
import { exportPlainHead, plainHead } from "./plain-head.js";
import { predict, predictionTable } from "./predict.js";
import { check, newData, problem } from "./problem.js";
import { advise } from "./report/findings.js";
import { report } from "./report/sections.js";

export const classify = defineTask({
  name: "classify",
  summary: "a label an image",
  isDefault: true,
  options,
  details: { store: z.undefined(), run: z.undefined() },
  networks: [head, cnn],
  inherit,
  featurize,
  check,
  problem,
  newData,
  predict,
  exportOnnx,
  exportTfjs: exportPlainHead,
  sideModel: plainHead,
  report,
  advise,
  predictionColumns: ["path", "split", "label", "predicted", "confidence"],
  headline: ({ loss, accuracy, precision, recall, f1, top5 }) => {
    return { loss, accuracy, precision, recall, F1: f1, "top-5": top5 };
  },
  accuracy: ({ accuracy }) => accuracy,
  predictionTable,
});
