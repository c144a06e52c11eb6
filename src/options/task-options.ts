// The options that choose a task or network, and those that only one of them reads.
import { z } from "zod";

/** For reading data: `featurize` and `run`. */
export const taskDataOptions = {
  task: z.enum(["classify"]).optional().describe("what to learn (default: classify)"),
};

/** For training: `train` and `run`. */
export const taskSettingOptions = {};

export const taskPredictOptions = {};
