import { existsSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import { begin, type Options } from "../command.js";
import { groupByOption, strictOption } from "../data/options.js";
import { HeadstartError, InputError } from "../errors.js";
import { emitNotices } from "../events.js";
import { whereOptions } from "../executors/options.js";
import { withWorkers } from "../executors/workers.js";
import { choice, flagName, omit, pick, text } from "../options.js";
import { writeRunReport } from "../pages/run-report.js";
import { copiesAcross } from "../runs/copies-across.js";
import { claimEvaluation, recordEvaluation } from "../runs/evaluation-folder.js";
import { openFinishedRun } from "../runs/finished-run.js";
import { GROUPING, withNewData } from "../runs/new-data.js";
import { metricOptions } from "../runs/options.js";
import { readRunRecord, RUN_FILES, type RunMetrics } from "../runs/records.js";
import { requireOption } from "../runs/requirements.js";
import { dataRecordOf, scoresOf, writeResults } from "../runs/results.js";
import { scoreNotices } from "../runs/score-notices.js";
import type { FinishedRun } from "../runs/task.js";
import { readTrainingKeys, withoutTraining } from "../runs/training-keys.js";
import { type Metrics, optionsOfTasks, taskFinder, type TaskName } from "../tasks/registry.js";
import { scoreSplit } from "../training/scoring.js";
import { gated } from "./gate.js";

export const EVALUATE_OPTIONS = {
  out: text("dir").optional().describe("where the new scores and report go (default: <dir>/evaluation)"),
  split: choice(
    ["train", "validation", "test", "all"],
    "which of the input's own splits to score (default: test where it has one, else all but the model's training examples)",
  ),
  minAccuracy: z.number().min(0).max(1).optional().describe("fail, with exit code 1, below this test accuracy"),
  ...requireOption,
  ...strictOption,
  ...groupByOption,
  ...optionsOfTasks("evaluate"),
  ...metricOptions,
  ...whereOptions,
};

export type EvaluateOptions = Options<typeof EVALUATE_OPTIONS>;
type Command = ReturnType<typeof begin<typeof EVALUATE_OPTIONS>>;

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
  if (data === undefined) emitNotices(command.monitor, scoreNotices(run.task, metrics));
  return gated(metrics, command.options, folder, command.monitor) as Metrics<Name>;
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

async function scoreNewData(run: FinishedRun, data: string, { options, given, monitor }: Command): Promise<RunMetrics> {
  const { record, task } = run;
  const out = options.out ?? join(run.model.folder, RUN_FILES.evaluation);
  // These are scores on the run's own data.
  const recorded = omit({ copies: true, plainHead: true }, await run.readMetrics());
  const unlock = await claimEvaluation(out);
  return withWorkers(options, monitor, (context) =>
    withNewData(
      run,
      { path: data, given, split: options.split },
      context,
      async ({ store, model, whole, grouping, root, ...found }) => {
        const known = await readTrainingKeys(run, root);
        const asked = { name: data, split: options.split, grouping, trainedGrouping: pick(GROUPING, record.options) };
        const { split, leftOut } = withoutTraining(whole, known, asked, monitor);
        const scorers = { test: await scoreSplit(model, split, context) };
        if (!isDeepStrictEqual(await readRunRecord(model.folder), record)) {
          throw new HeadstartError(
            `The run in ${model.folder} was replaced while it was being scored. Evaluate it again.`,
          );
        }
        const scored = { task, scores: scoresOf(scorers, options.metricRules), rules: options.metricRules };
        const copies =
          known && (await copiesAcross({ test: { split, model, originalOf: known.originalOf } }, scored, context));
        const metrics = {
          ...recorded,
          classes: whole.labels ?? recorded.classes,
          splits: scored.scores,
          leftOut,
          ...copies,
          ...found.metrics,
        };
        emitNotices(monitor, scoreNotices(task, metrics));
        const facts = { data: { ...dataRecordOf(store), store: data }, notices: monitor.notices };
        await recordEvaluation(out, facts);
        await writeResults(out, task, metrics, scorers);
        await writeRunReport(out, task, { record, metrics, model, ...facts, isEvaluation: true });
        return metrics;
      },
    ),
  ).finally(unlock);
}
