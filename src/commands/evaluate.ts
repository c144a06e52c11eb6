import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import { DEPTHS } from "../backbones/backbone.js";
import { begin, type Options } from "../command.js";
import { groupByOption, strictOption } from "../data/options.js";
import { groupedByPath } from "../data/splits/groups.js";
import { fingerprintOf, readManifest } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { sameShape } from "../engine/graph/tensor.js";
import { HeadstartError, InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import type { Context } from "../executors/executor.js";
import { whereOptions } from "../executors/options.js";
import { withWorkers } from "../executors/workers.js";
import { choice, flagName, omit, pick, text, withoutUndefined } from "../options.js";
import { writeRunReport } from "../pages/run-report.js";
import { copiesAcross } from "../runs/copies-across.js";
import { claimEvaluation, recordEvaluation } from "../runs/evaluation-folder.js";
import { withDraft } from "../runs/featurizing/fill-store.js";
import { openFinishedRun } from "../runs/finished-run.js";
import { metricOptions } from "../runs/options.js";
import { readRunRecord, RUN_FILES, type RunMetrics } from "../runs/records.js";
import { dataRecordOf, scoresOf, writeResults } from "../runs/results.js";
import type { FinishedRun } from "../runs/task.js";
import { readTrainingKeys, withoutTraining } from "../runs/training-keys.js";
import { type Metrics, optionsOfTasks, taskFinder, type TaskName } from "../tasks/registry.js";
import { scoreSplit } from "../training/scoring.js";

export const EVALUATE_OPTIONS = {
  out: text("dir").optional().describe("where the new scores and report go (default: <dir>/evaluation)"),
  split: choice(
    ["train", "validation", "test", "all"],
    "which of the input's own splits to score (default: test where it has one, else all but the model's training examples)",
  ),
  minAccuracy: z.number().min(0).max(1).optional().describe("fail, with exit code 1, below this test accuracy"),
  ...strictOption,
  ...groupByOption,
  ...optionsOfTasks("evaluate"),
  ...metricOptions,
  ...whereOptions,
};

const GROUPING = { groupColumn: true, groupBy: true };

export type EvaluateOptions = Options<typeof EVALUATE_OPTIONS>;
type Command = ReturnType<typeof begin<typeof EVALUATE_OPTIONS>>;

/** The accuracy is below `minAccuracy`. The scores were still computed and written. */
export class AccuracyError extends HeadstartError {
  override name = "AccuracyError";
  readonly metrics: Metrics<TaskName>;

  constructor(message: string, metrics: Metrics<TaskName>) {
    super(message);
    this.metrics = metrics;
  }
}

/**
 * Scores a finished run on images or a store, reported as `test`, leaving out what it was trained on. Without data, it gives the run's own scores.
 *
 * @example
 * ```ts
 * const { splits } = await evaluate("runs/photos", "new-photos", { minAccuracy: 0.5 });
 * ```
 */
export async function evaluate<Name extends TaskName = "classify">(
  folder: string,
  data?: string,
  given: EvaluateOptions = {},
): Promise<Metrics<Name>> {
  const command = begin("evaluate", EVALUATE_OPTIONS, given, [folder, data ?? ""]);
  const run = await openFinishedRun(folder, taskFinder(["evaluate"], command.given), command.monitor);
  const metrics = data === undefined ? await recordedScores(run, command) : await scoreNewData(run, data, command);
  if (command.options.minAccuracy !== undefined) checkAccuracy(run, metrics, command.options.minAccuracy);
  return metrics as Metrics<Name>;
}

async function recordedScores({ task, readMetrics, ...run }: FinishedRun, { given }: Command): Promise<RunMetrics> {
  const [unused] = Object.keys(
    pick({ out: true, split: true, groupBy: true, metricRules: true, ...task.options.evaluate }, given),
  );
  if (unused) {
    throw new InputError(
      `${flagName(unused)} applies to new scores. Name the images or store to score, or leave it out.`,
    );
  }
  const { folder } = run.model;
  const { data, notices } = run.record;
  const metrics = await readMetrics();
  if (!existsSync(join(folder, RUN_FILES.report)))
    await writeRunReport(folder, task, { ...run, metrics, data, notices, isEvaluation: false });
  return metrics;
}

async function scoreNewData(run: FinishedRun, data: string, command: Command): Promise<RunMetrics> {
  const { record, task } = run;
  const { options, monitor } = command;
  const out = options.out ?? join(run.model.folder, RUN_FILES.evaluation);
  // These are scores on the run's own data.
  const recorded = omit({ copies: true, plainHead: true }, await run.readMetrics());
  const unlock = await claimEvaluation(out);
  const score = async (store: Store, context: Context) => {
    const { model, metrics: ofModel } = await modelFor(store, run, monitor);
    const grouping = pick(GROUPING, { ...store.manifest.options, ...withoutUndefined(options) });
    const grouped = new Store(
      store.folder,
      store.manifest,
      store.contents,
      groupedByPath(store.examples, grouping.groupBy, monitor),
    );
    const whole = task.newData(grouped, { model, split: options.split }, monitor);
    const root = store.folder === resolve(data) ? null : store.contents.root;
    const known = await readTrainingKeys(run, root);
    const { split, leftOut } = withoutTraining(
      whole,
      known,
      { name: data, split: options.split, grouping, trainedGrouping: pick(GROUPING, record.options) },
      monitor,
    );
    const scorers = { test: await scoreSplit(model, split, context) };
    if (!isDeepStrictEqual(await readRunRecord(model.folder), record)) {
      throw new HeadstartError(`The run in ${model.folder} was replaced while it was being scored. Evaluate it again.`);
    }
    const scored = { task, scores: scoresOf(scorers, options.metricRules), rules: options.metricRules };
    const copies =
      known && (await copiesAcross({ test: { split, model, originalOf: known.originalOf } }, scored, context));
    const metrics = {
      ...recorded,
      splits: scored.scores,
      leftOut,
      ...copies,
      ...ofModel,
    };
    const found = { data: { ...dataRecordOf(store), store: data }, notices: monitor.notices };
    await recordEvaluation(out, found);
    await writeResults(out, task, metrics, scorers);
    await writeRunReport(out, task, { record, metrics, model, ...found, isEvaluation: true });
    return metrics;
  };
  return withWorkers(options, monitor, async (context) => {
    if (await readManifest(data)) return Store.read(data, (store) => score(fitting(store, run, command), context));
    const scratch = await mkdtemp(join(tmpdir(), "headstart-evaluate-"));
    const filling = {
      input: data,
      layers: { flags: command.given },
      force: false,
      evaluation: {
        model: run.model,
        split: options.split,
        labelColumn: record.options.labelColumn as string | undefined,
      },
      findTask: () => task,
    };
    const scored = withDraft(scratch, { ...context, ...filling }, ({ store }) => score(store, context));
    return scored.finally(() => rm(scratch, { recursive: true, force: true }));
  }).finally(unlock);
}

/** The run's model, or its stand-in for a store that lacks the same statistics from several depths. */
async function modelFor(store: Store, run: FinishedRun, monitor: Monitor) {
  const { model, task } = run;
  const isSame = isDeepStrictEqual(store.manifest.backbone?.depths, model.backbone?.info.depths);
  const found =
    isSame || !model.network.inputs[DEPTHS]
      ? { model, metrics: {} }
      : await task.sideModel?.standIn(run, store, monitor);
  if (found) return found;
  throw new InputError(
    `The model in ${model.folder} reads statistics from several depths, which ${store.folder} lacks. Use the images themselves, or train with --depth-weight 0.`,
  );
}

/** Refuses a store whose rows are not of the kind that the model was trained on. */
function fitting(store: Store, { task, model, record }: FinishedRun, { given }: Command): Store {
  const [unread] = Object.keys(pick(task.options.evaluate, given));
  if (unread)
    throw new InputError(
      `${store.folder} is a store, so ${flagName(unread)} cannot apply. Give it to "headstart featurize".`,
    );
  const { columns } = store.manifest;
  const inputs = Object.entries(model.network.inputs);
  const fits = inputs.every(
    ([name, { shape }]) => !columns[name] || name === DEPTHS || sameShape(columns[name].shape, shape),
  );
  const expected = fingerprintOf({
    backbone: model.backbone?.info ?? null,
    columns: model.network.inputs,
    whiteLevel: model.whiteLevel,
  });
  const advice = record.tuned
    ? "A fine-tuned model has a backbone of its own, so give the images themselves."
    : model.backbone?.info.quantizedFrom
      ? "With --fast each store has its own backbone, so give the images themselves."
      : "Give the images themselves, or make the store with the run's options.";
  if (store.manifest.task !== task.name || fingerprintOf(store.manifest) !== expected || !fits) {
    throw new InputError(
      `The rows in ${store.folder} were not made the way those of ${model.folder} were: the task, backbone, preprocessing, white level or size differs. ${advice}`,
    );
  }
  return store.withDetails(task.details.store);
}

function checkAccuracy({ task, model }: FinishedRun, metrics: RunMetrics, least: number): void {
  const { test } = metrics.splits;
  if (!test)
    throw new InputError(
      `The run in ${model.folder} has no test split for --min-accuracy. Give images or a store to score.`,
    );
  const accuracy = task.accuracy?.(test);
  if (accuracy === undefined) throw new InputError(`--task ${task.name} has no accuracy. Leave out --min-accuracy.`);
  const copies = metrics.copies?.test;
  const honest = Math.min(accuracy, copies ? (copies.accuracyWithout ?? 0) : 1);
  if (honest >= least) return;
  const which = honest < accuracy ? " without the copies of training images" : "";
  const message =
    copies?.without === null
      ? "Every test image is a copy of a training image, so --min-accuracy cannot be met."
      : `The test accuracy${which}, ${honest.toFixed(4)}, is below --min-accuracy ${least}.`;
  throw new AccuracyError(message, metrics as Metrics<TaskName>);
}
