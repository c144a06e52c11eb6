import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HeadstartError, InputError } from "../errors.js";
import { sameShape } from "../graph/tensor.js";
import { readFormatFile, writeJsonFile } from "../io/json-file.js";
import { claimFolder } from "../io/output-folder.js";
import { buildNetwork } from "../networks/registry.js";
import type { ParsedOptions } from "../options/commands.js";
import { flagName, pick, withoutUndefined } from "../options/parse.js";
import { taskReadingOptions } from "../options/task-options.js";
import { writeRunReport } from "../report/run-report.js";
import { openFinishedRun, RUN_FILES, type FinishedRun, type Metrics } from "../runs/records.js";
import { readManifest } from "../store/manifest.js";
import { Store } from "../store/store.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";
import type { Context } from "../tasks/task.js";
import { begin, type CommandMonitor, type Options } from "./controls.js";
import { fillStore } from "./featurize.js";
import { scoreSplit } from "./fit.js";
import { dataRecordOf, scoresOf, writeResults, type Scorers } from "./results.js";
import { withWorkers } from "./workers.js";

export type EvaluateOptions = Options<"evaluate">;

const EVALUATION_FORMAT = { format: "headstart-evaluation", formatVersion: 1 };
const EVALUATION_FILE = "evaluation.json";

/** The accuracy is below `minAccuracy`. The scores were still computed and written. */
export class AccuracyError extends HeadstartError {
  override name = "AccuracyError";
  readonly metrics: Metrics<TaskName>;

  constructor(message: string, metrics: Metrics<TaskName>) {
    super(message);
    this.metrics = metrics;
  }
}

/** Scores a finished run on images or a store, reported as `test`. Without data, it gives the run's own scores. */
export async function evaluate<Name extends TaskName = "classify">(
  folder: string,
  data?: string,
  given: EvaluateOptions = {},
): Promise<Metrics<Name>> {
  const { options, monitor, given: chosen } = begin("evaluate", given);
  const run = await openFinishedRun(folder);
  const metrics =
    data === undefined ? await recordedScores(run, chosen) : await scoreNewData(run, data, options, monitor);
  if (options.minAccuracy !== undefined) checkAccuracy(metrics, options.minAccuracy, folder);
  return metrics as Metrics<Name>;
}

async function recordedScores({ record, metrics, model }: FinishedRun, chosen: object): Promise<Metrics<TaskName>> {
  const forNewData = { out: true, split: true, labels: true, metricRules: true, ...taskReadingOptions };
  const [unused] = Object.keys(pick(forNewData, withoutUndefined(chosen)));
  if (unused)
    throw new InputError(
      `${flagName(unused)} applies to new scores. Name the images or store to score, or leave it out.`,
    );
  const { folder } = model;
  if (!existsSync(join(folder, RUN_FILES.report))) {
    const { data, notices } = record;
    await writeRunReport(folder, {
      record,
      metrics,
      model,
      data,
      notices,
      isEvaluation: false,
      eventsPath: join(folder, RUN_FILES.events),
    });
  }
  return metrics;
}

async function scoreNewData(
  run: FinishedRun,
  data: string,
  options: ParsedOptions<"evaluate">,
  monitor: CommandMonitor,
) {
  const { record, model, modelFile } = run;
  const out = options.out ?? join(model.folder, RUN_FILES.evaluation);
  const unlock = await claimFolder(
    out,
    async () => (await readFormatFile(join(out, EVALUATION_FILE), EVALUATION_FORMAT)) !== undefined,
  );
  const scratch = await mkdtemp(join(tmpdir(), "headstart-evaluate-"));
  try {
    return await withWorkers(options, monitor, async (context) => {
      const store = await storeFor(run, data, { ...options, scratch }, context);
      const split = taskNamed(record.task).newData(store, model, options.split, monitor);
      const scorers: Scorers = { test: await scoreSplit({ network: model.network, modelFile }, split, context) };
      const metrics = { ...run.metrics, splits: scoresOf(scorers, options.metricRules) };
      const source = { ...dataRecordOf(store), store: data };
      await writeJsonFile(join(out, EVALUATION_FILE), { ...EVALUATION_FORMAT, data: source, notices: monitor.notices });
      await writeResults(out, metrics, scorers);
      const eventsPath = join(model.folder, RUN_FILES.events);
      await writeRunReport(out, {
        record,
        metrics,
        model,
        data: source,
        notices: monitor.notices,
        isEvaluation: true,
        eventsPath,
      });
      return metrics;
    });
  } finally {
    await rm(scratch, { recursive: true, force: true });
    await unlock();
  }
}

async function storeFor(
  { record, model }: FinishedRun,
  data: string,
  options: ParsedOptions<"evaluate"> & { scratch: string },
  context: Context,
): Promise<Store> {
  if (!(await readManifest(data))) {
    await fillStore(data, options.scratch, { ...options, task: record.task, force: false }, context, model);
    return Store.open(options.scratch);
  }
  const [unread] = Object.keys(pick({ labels: true, ...taskReadingOptions }, options));
  if (unread)
    throw new InputError(`${data} is a store, so ${flagName(unread)} cannot apply. Give it to "headstart featurize".`);
  const store = await Store.open(data);
  const { task, backbone, columns } = store.manifest;
  const { inputs } = buildNetwork(record.network);
  const fits = Object.entries(inputs).every(
    ([name, { shape }]) => !columns[name] || sameShape(columns[name].shape, shape),
  );
  if (task !== record.task || backbone?.fingerprint !== record.backbone?.fingerprint || !fits) {
    throw new InputError(
      `The rows in ${data} were not made the way those of ${model.folder} were: the task, backbone, preprocessing or size differs. Give the images themselves, or make the store with the run's options.`,
    );
  }
  return store;
}

function checkAccuracy(metrics: Metrics<TaskName>, least: number, folder: string): void {
  const { test } = metrics.splits;
  if (!test)
    throw new InputError(`The run in ${folder} has no test split for --min-accuracy. Give images or a store to score.`);
  const accuracy = taskNamed(metrics.task).accuracy?.(test);
  if (accuracy === undefined) throw new InputError(`--task ${metrics.task} has no accuracy. Leave out --min-accuracy.`);
  if (accuracy < least)
    throw new AccuracyError(`The test accuracy, ${accuracy.toFixed(4)}, is below --min-accuracy ${least}.`, metrics);
}
