import * as z from "zod";
import { defineTask } from "../../runs/task.js";
import { evidence, trivial } from "./evidence.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize } from "./featurize.js";
import { tagger } from "./network.js";
import { options, runDetails } from "./options.js";
import { predict } from "./predict.js";
import { check, newData, problem } from "./problem.js";
import { report } from "./report/sections.js";

export const multilabel = defineTask({
  name: "multilabel",
  summary: "several labels an image",
  options,
  details: { store: z.undefined(), run: runDetails },
  networks: [tagger],
  featurize,
  check,
  problem,
  newData,
  predict,
  exportOnnx,
  report,
  trivial,
  evidence,
  predictionColumns: ["path", "split", "labels", "predicted", "probabilities"],
  headline: ({ loss, meanAveragePrecision, precision, recall, f1, auc, subsetAccuracy }) => {
    return {
      loss,
      mAP: meanAveragePrecision,
      precision,
      recall,
      F1: f1,
      ...(typeof auc === "number" && { AUC: auc }),
      "subset accuracy": subsetAccuracy,
    };
  },
  accuracy: ({ subsetAccuracy }) => subsetAccuracy,
  predictionTable(predictions) {
    const marks = predictions.some(({ flagged }) => flagged !== undefined) ? ["flagged"] : [];
    return {
      header: ["path", "labels", ...marks],
      rows: predictions.map(({ path, labels, flagged }) => [
        path,
        labels.join("|"),
        ...marks.map(() => String(flagged)),
      ]),
    };
  },
});
