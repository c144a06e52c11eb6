import { existsSync } from "node:fs";
import { join } from "node:path";
import { begin, type Options } from "../command.js";
import { PENDING_FILE } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { emitNotices, type Monitor } from "../events.js";
import { omit, portable, spelledAll } from "../options.js";
import { dashboardOptions } from "../pages/dashboard/options.js";
import { runPages } from "../pages/run-pages.js";
import { withRun } from "../runs/open-run.js";
import { runOptions } from "../runs/options.js";
import { changedOptions } from "../runs/resolve-options.js";
import { planRun } from "../runs/train-run.js";
import { type Metrics, optionsOfTasks, taskFinder, type TaskName, taskOption } from "../tasks/registry.js";
import { noticesOf } from "../wording.js";
import { gatedRun } from "./gate.js";

const TASK_OPTIONS = { ...taskOption, ...optionsOfTasks("train") };
export const TRAIN_OPTIONS = { ...TASK_OPTIONS, ...runOptions, ...dashboardOptions };

export type TrainOptions = Options<typeof TRAIN_OPTIONS>;

/**
 * Trains a network on a store, scores it, and writes the run folder `out`.
 *
 * @example
 * ```ts
 * const { splits } = await train("features", { out: "runs/hidden", hidden: [256], epochs: 10 });
 * ```
 */
export async function train<Name extends TaskName = "classify">(
  store: string,
  values: TrainOptions,
): Promise<Metrics<Name>> {
  // The options of a run.json also say how its store was made. As in a job file, those are passed over.
  const ofStore = omit(TRAIN_OPTIONS, optionsOfTasks("featurize"));
  const { options, given, asked, monitor } = begin("train", { ...ofStore, ...TRAIN_OPTIONS }, values, [store]);
  const findTask = taskFinder(["train"], given);
  const command = { name: "train", input: store, taskOptions: TASK_OPTIONS, options, asked, monitor, findTask };
  const metrics = await Store.read(store, (opened) =>
    withRun({ ...command, ...runPages(options, findTask, monitor) }, async (run) => {
      noticeStore(opened, portable(ofStore, given), monitor);
      return (await planRun(opened, run)).result();
    }),
  );
  return (await gatedRun(metrics, options, monitor)) as Metrics<Name>;
}

function noticeStore({ folder, manifest }: Store, passedOver: Record<string, unknown>, monitor: Monitor): void {
  const others = spelledAll(changedOptions(manifest.options, passedOver));
  const messages = {
    "store-options": others && `${others} had no effect: ${folder} was made in another way.`,
    "unfinished-featurizing":
      existsSync(join(folder, PENDING_FILE)) &&
      `A later featurizing into ${folder} has not finished. This run uses what the store held before it.`,
  };
  emitNotices(monitor, noticesOf(messages));
}
