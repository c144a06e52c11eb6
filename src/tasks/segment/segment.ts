import { defineTask } from "../../runs/task.js";
import { someOf } from "../../wording.js";
import { evidence, trivial } from "./evidence.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize } from "./featurize.js";
import { maskDetails } from "./masks/details.js";
import { segmenter } from "./network.js";
import { options } from "./options.js";
import { predict } from "./predict.js";
import { check, newData, problem } from "./problem.js";
import { report } from "./report/sections.js";

export const segment = defineTask({
  name: "segment",
  summary: "a label a pixel",
  options,
  details: { store: maskDetails, run: maskDetails },
  networks: [segmenter],
  featurize,
  check,
  problem,
  newData,
  predict,
  exportOnnx,
  report,
  trivial,
  evidence,
  predictionColumns: ["path", "split", "pixelAccuracy", "meanIoU", "overlaps"],
  headline: ({ loss, meanIoU, pixelAccuracy }) => ({ loss, "mean IoU": meanIoU, "pixel accuracy": pixelAccuracy }),
  accuracy: ({ pixelAccuracy }) => pixelAccuracy,
  predictionTable: (predictions) => ({
    header: ["path", "mask", "classes"],
    rows: predictions.map(({ path, mask, shares }) => [
      path,
      mask,
      someOf(shares, 3, ({ label, share }) => `${label} ${Math.round(100 * share)}%`),
    ]),
  }),
});
