import * as z from "zod";
import { begin, type Options } from "../command.js";
import { strictOption } from "../data/options.js";
import { InputError } from "../errors.js";
import { threadOptions } from "../executors/options.js";
import { LoadedRun } from "../runs/model/loaded-run.js";
import { optionsOfTasks, taskFinder, type PredictionOf, type TaskName } from "../tasks/registry.js";

export const PREDICT_OPTIONS = {
  top: z.int().min(1).default(5).describe("how many labels to list for each image"),
  ...strictOption,
  ...optionsOfTasks("predict"),
  ...threadOptions,
};

export type PredictOptions = Options<typeof PREDICT_OPTIONS>;

/**
 * Runs a finished run's model on files and folders, through the same preprocessing as its training.
 *
 * @example
 * ```ts
 * for (const { path, label } of await predict("runs/photos", ["new-photos"])) console.log(path, label);
 * ```
 */
export async function predict<Name extends TaskName = "classify">(
  folder: string,
  inputs: string | readonly string[],
  values: PredictOptions = {},
): Promise<PredictionOf<Name>[]> {
  const paths = [inputs].flat();
  const { options, given, monitor } = begin("predict", PREDICT_OPTIONS, values, [folder, ...paths]);
  if (paths.length === 0) throw new InputError("Name the files or folders to predict.");
  const run = await LoadedRun.open(folder, taskFinder(["predict"], given), options.workers, monitor);
  return (await run.predict(paths, options).finally(() => run.close({ keepsThreads: true }))) as PredictionOf<Name>[];
}
