import { someOf } from "../../wording.js";
import type { Task } from "../task.js";
import { exportOnnx } from "./export-onnx.js";
import { featurize } from "./featurize.js";
import { predict, type MaskPrediction } from "./predict.js";
import { newData, problem } from "./problem.js";
import type { SegmentationScores } from "./scorer.js";

/** One label a pixel. */
export const segment: Task<SegmentationScores, MaskPrediction> = {
  featurize,
  problem,
  newData,
  predict,
  exports: { onnx: exportOnnx },
  predictionColumns: ["path", "split", "pixelAccuracy", "meanIoU"],
  headline: ({ loss, meanIoU, pixelAccuracy }) => ({ loss, "mean IoU": meanIoU, "pixel accuracy": pixelAccuracy }),
  accuracy: ({ pixelAccuracy }) => pixelAccuracy,
  predictionTable: (predictions) => ({
    header: ["path", "mask", "classes"],
    rows: predictions.map(({ path, mask, shares }) => [
      path,
      mask,
      someOf(
        shares.map(({ label, share }) => `${label} ${Math.round(100 * share)}%`),
        3,
      ),
    ]),
  }),
};
