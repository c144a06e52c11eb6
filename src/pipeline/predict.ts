import { InputError } from "../errors.js";
import { openFinishedRun } from "../runs/records.js";
import { taskNamed, type PredictionOf, type TaskName } from "../tasks/registry.js";
import { begin, type Options } from "./controls.js";
import { withThreads } from "./workers.js";

export type PredictOptions = Options<"predict">;

/** Runs a finished run's model on files and folders, through the same preprocessing as its training. */
export async function predict<Name extends TaskName = "classify">(
  folder: string,
  inputs: string | readonly string[],
  given: PredictOptions = {},
): Promise<PredictionOf<Name>[]> {
  const { options, monitor } = begin("predict", given);
  const paths = [inputs].flat();
  if (paths.length === 0) throw new InputError("Name the files or folders to predict.");
  const { record, model } = await openFinishedRun(folder);
  const task = taskNamed(record.task);
  return (await withThreads(options.workers, monitor, (context) =>
    task.predict(model, paths, options, context),
  )) as PredictionOf<Name>[];
}
