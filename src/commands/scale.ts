import * as z from "zod";
import { begin, type Options } from "../command.js";
import { splitOptions } from "../data/options.js";
import { Store } from "../data/store/store.js";
import { InputError } from "../errors.js";
import { whereOptions } from "../executors/options.js";
import { redisUrlOf, withWorkers } from "../executors/workers.js";
import { defaultThreads } from "../io/machine.js";
import { omit, pick, text } from "../options.js";
import { pageOptions, reservePage } from "../pages/page-output.js";
import { scalePage } from "../pages/scale-page.js";
import { resolveOptions } from "../runs/resolve-options.js";
import { optionsOfTasks, taskFinder, taskOption } from "../tasks/registry.js";
import { recipeOptions } from "../training/options.js";
import { prepared } from "../training/problem.js";
import { advise } from "../training/scaling/advice.js";
import { measure } from "../training/scaling/measure.js";
import type { ScaleStudy } from "../training/scaling/study.js";
import { readTimings } from "../training/scaling/timings.js";

export const SCALE_OPTIONS = {
  timings: text("file")
    .optional()
    .describe("timings from your own cluster: a CSV of workers and seconds, examplesPerSecond or speedup"),
  trialSeconds: z.number().positive().default(2).describe("how long each worker count is timed"),
  ...pageOptions,
  ...taskOption,
  ...splitOptions,
  ...optionsOfTasks("train"),
  ...recipeOptions,
  ...whereOptions,
};

export type ScaleOptions = Options<typeof SCALE_OPTIONS>;

/**
 * Answers "how many workers should I use?" from short runs on a store, from the user's own `timings`, or from both.
 *
 * @example
 * ```ts
 * const { recommendation } = await scale("features", { trialSeconds: 1 });
 * ```
 */
export async function scale(store: string | undefined, values: ScaleOptions = {}): Promise<ScaleStudy> {
  const { options, given, asked, monitor } = begin("scale", SCALE_OPTIONS, values, [store ?? ""]);
  const writePage = await reservePage(options);
  const timings = options.timings === undefined ? undefined : await readTimings(options.timings);
  let study: ScaleStudy;
  if (store !== undefined) {
    study = await Store.read(store, async (opened) => {
      const task = taskFinder(["train"], given)(opened.manifest.task);
      const resolved = resolveOptions({
        ...asked,
        flags: omit({ ...pageOptions, ...whereOptions }, asked.flags),
        store: opened,
      }).values;
      const posed = task.problem(opened.withDetails(task.details.store), resolved, monitor);
      if ("solve" in posed)
        throw new InputError(
          `--task ${task.name} takes no training steps, so there are none to time. Name another store.`,
        );
      const problem = await prepared(posed);
      const trial = {
        ...resolved,
        ...pick({ trialSeconds: true, ...whereOptions }, options),
        isCluster: redisUrlOf(options) !== undefined,
      };
      return withWorkers(options, monitor, (context) => measure(problem, timings, trial, context));
    });
  } else if (timings) {
    const { recommendation, ...laws } = advise(timings, true);
    const untried = {
      strategies: [],
      comparedAt: null,
      recommendation: { ...recommendation, averagingFrequency: null },
    };
    study = { cores: defaultThreads(), source: "timings", points: timings, ...laws, ...untried };
  } else throw new InputError("Name a store to time, or give timings from your cluster with --timings <file>.");
  await writePage?.(scalePage(study));
  return study;
}
