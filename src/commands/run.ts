import { begin, type Options } from "../command.js";
import { strictOption } from "../data/options.js";
import { Store } from "../data/store/store.js";
import { dashboardOptions } from "../pages/dashboard/options.js";
import { runPages } from "../pages/run-pages.js";
import { checkInput, fillStore } from "../runs/featurizing/fill-store.js";
import { withRun } from "../runs/open-run.js";
import { runOptions } from "../runs/options.js";
import { trainRun } from "../runs/train-run.js";
import { optionsOfTasks, taskFinder, taskOption, type Metrics, type TaskName } from "../tasks/registry.js";

export const RUN_OPTIONS = {
  ...taskOption,
  ...optionsOfTasks("featurize"),
  ...strictOption,
  ...optionsOfTasks("train"),
  ...runOptions,
  ...dashboardOptions,
};

export type RunOptions = Options<typeof RUN_OPTIONS>;

/** The whole job: featurizes into `<out>/features`, trains, scores and reports. */
export async function run<Name extends TaskName = "classify">(
  images: string,
  given: RunOptions & { task?: Name | undefined },
): Promise<Metrics<Name>> {
  const { options, chosen, monitor } = begin("run", RUN_OPTIONS, given);
  checkInput(images, options);
  const findTask = taskFinder(["featurize", "train"], chosen);
  const command = { name: "run", options, chosen, monitor, findTask, ...runPages(options, findTask, monitor) };
  const metrics = await withRun(command, async (folder, context, log) => {
    await fillStore(folder.file("features"), { input: images, chosen }, findTask, context);
    return trainRun(await Store.open(folder.file("features")), command, folder, context, log);
  });
  return metrics as Metrics<Name>;
}
