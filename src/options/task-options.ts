// The options that choose a task or network, and those that only one of them reads.
import { z } from "zod";

/** These decide what a store holds. `train` takes them too, and checks that its store agrees. */
const kindOptions = {
  task: z.enum(["classify"]).optional().describe("what to learn (default: classify)"),
  network: z
    .enum(["head", "cnn"])
    .optional()
    .describe("classify: dense layers on a backbone's features, or a CNN trained from pixels (default: head)"),
};

/** For reading data: `featurize` and `run`. */
export const taskDataOptions = { ...kindOptions };

/** For training: `train` and `run`. */
export const taskSettingOptions = {
  ...kindOptions,
  flip: z.boolean().optional().describe("cnn: mirror half of the training images, left to right"),
  shift: z.int().min(0).optional().describe("cnn: move each training image by up to this many pixels (default: 0)"),
};

export const taskPredictOptions = {};
