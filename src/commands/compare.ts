import { begin, type Options } from "../command.js";
import { groupByOption, strictOption } from "../data/options.js";
import { whereOptions } from "../executors/options.js";
import { withWorkers } from "../executors/workers.js";
import { omit } from "../options.js";
import { comparisonPage } from "../pages/comparison-page.js";
import { pageOptions, reservePage } from "../pages/page-output.js";
import { compareRuns, type Comparison } from "../runs/compare-runs.js";
import { openFinishedRun } from "../runs/finished-run.js";
import { optionsOfTasks, taskFinder } from "../tasks/registry.js";

export const COMPARE_OPTIONS = {
  ...pageOptions,
  ...strictOption,
  ...groupByOption,
  ...optionsOfTasks("evaluate"),
  ...whereOptions,
};

export type CompareOptions = Options<typeof COMPARE_OPTIONS>;
export type { Comparison };

/**
 * Scores two finished runs on the same examples, which neither was trained on, and says whether `b` is better. Without
 * data, they are taken from the test split of `b`.
 *
 * @example
 * ```ts
 * const { verdict, difference, interval } = await compare("runs/photos", "runs/hidden");
 * ```
 */
export async function compare(a: string, b: string, data?: string, values: CompareOptions = {}): Promise<Comparison> {
  const { options, given, monitor } = begin("compare", COMPARE_OPTIONS, values, [a, b, data ?? ""]);
  const writePage = await reservePage(options);
  const open = (folder: string) => openFinishedRun(folder, taskFinder(["evaluate"], given), monitor);
  const [first, second] = [await open(a), await open(b)];
  const compared = await withWorkers(options, monitor, (context) =>
    compareRuns([first, second], data, omit(pageOptions, given), context),
  );
  await writePage?.(await comparisonPage([a, b], second.task, compared, monitor.notices));
  return compared.comparison;
}
