import { begin, type Options } from "../command.js";
import { strictOption } from "../data/options.js";
import type { ImageItems } from "../data/spool.js";
import { dashboardOptions } from "../pages/dashboard/options.js";
import { runPages } from "../pages/run-pages.js";
import { checkInput } from "../runs/featurizing/fill-store.js";
import { withRun } from "../runs/open-run.js";
import { runOptions } from "../runs/options.js";
import { featurizeAndTrain } from "../runs/run-store.js";
import { type Metrics, optionsOfTasks, taskFinder, type TaskName, taskOption } from "../tasks/registry.js";
import { gatedRun } from "./gate.js";
import { asPath } from "./items.js";

const TASK_OPTIONS = { ...taskOption, ...optionsOfTasks("featurize"), ...strictOption, ...optionsOfTasks("train") };
export const RUN_OPTIONS = { ...TASK_OPTIONS, ...runOptions, ...dashboardOptions };

export type RunOptions = Options<typeof RUN_OPTIONS>;

/**
 * The whole job: featurizes into `<out>/features`, trains, scores and reports.
 *
 * @example
 * ```ts
 * const { splits } = await run("photos", { out: "runs/photos" });
 * console.log(splits.test?.accuracy);
 * ```
 */
export async function run<Name extends TaskName = "classify">(
  input: string | ImageItems,
  all: RunOptions & { task?: Name | undefined },
): Promise<Metrics<Name>> {
  const [images, values] = await asPath(input, all, { name: "run", options: RUN_OPTIONS });
  const { options, given, asked, monitor } = begin("run", RUN_OPTIONS, values, [images]);
  checkInput(images, options);
  const findTask = taskFinder(["featurize", "train"], given);
  const command = { name: "run", input: images, taskOptions: TASK_OPTIONS, options, asked, monitor, findTask };
  const metrics = await withRun({ ...command, ...runPages(options, findTask, monitor) }, featurizeAndTrain);
  return (await gatedRun(metrics, options, monitor)) as Metrics<Name>;
}
