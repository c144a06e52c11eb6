import { begin, type Options } from "../command.js";
import { Store } from "../data/store/store.js";
import { dashboardOptions } from "../pages/dashboard/options.js";
import { runPages } from "../pages/run-pages.js";
import { withRun } from "../runs/open-run.js";
import { runOptions } from "../runs/options.js";
import { trainRun } from "../runs/train-run.js";
import { optionsOfTasks, taskFinder, taskOption, type Metrics, type TaskName } from "../tasks/registry.js";

export const TRAIN_OPTIONS = { ...taskOption, ...optionsOfTasks("train"), ...runOptions, ...dashboardOptions };

export type TrainOptions = Options<typeof TRAIN_OPTIONS>;

/** Trains a network on a store, scores it, and writes the run folder `out`. */
export async function train<Name extends TaskName = "classify">(
  store: string,
  given: TrainOptions,
): Promise<Metrics<Name>> {
  const { options, chosen, monitor } = begin("train", TRAIN_OPTIONS, given);
  const opened = await Store.open(store);
  const findTask = taskFinder(["train"], chosen);
  const command = { name: "train", options, chosen, monitor, findTask, ...runPages(options, findTask, monitor) };
  return (await withRun(command, (...parts) => trainRun(opened, command, ...parts))) as Metrics<Name>;
}
