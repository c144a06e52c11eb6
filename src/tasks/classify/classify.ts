import * as z from "zod";
import { defineTask } from "../../runs/task.js";
import { weightedMean } from "../../statistics/intervals.js";
import { quoted } from "../../wording.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize, inherit } from "./featurize.js";
import { cnn } from "./networks/cnn.js";
import { head } from "./networks/head.js";
import { options, runDetails } from "./options.js";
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
  details: { store: z.undefined(), run: runDetails },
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
  headline: ({ loss, accuracy, precision, recall, f1, top5, auc }) => {
    return { loss, accuracy, precision, recall, F1: f1, ...(typeof auc === "number" && { AUC: auc }), "top-5": top5 };
  },
  trivial({ perClass, examples }) {
    const commonest = perClass.reduce((largest, entry) => (entry.examples > largest.examples ? entry : largest));
    const answer = `always answering ${quoted(commonest.label)}`;
    return commonest.examples < examples ? { answer, figures: { accuracy: commonest.examples / examples } } : undefined;
  },
  evidence(lines, _, label) {
    const right = lines.map(([, , truth, answer]) => Number(truth === answer));
    const flags =
      label === undefined
        ? undefined
        : {
            label,
            isPositive: lines.map((line) => line[2] === label),
            isFlagged: lines.map((line) => line[6] === "true"),
          };
    const examples = lines.map(([path = "", , truth = "", answer = ""], at) => ({
      ...{ path, truth, answer: flags ? (flags.isFlagged[at] ? "flagged" : "passed") : answer },
      merit: flags ? Number(flags.isPositive[at] === flags.isFlagged[at]) : right[at]!,
    }));
    return { figure: "accuracy", isStepwise: true, examples, flags, score: (counts) => weightedMean(right, counts) };
  },
  accuracy: ({ accuracy }) => accuracy,
  predictionTable,
});
