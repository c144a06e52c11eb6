import { readFile } from "node:fs/promises";
import { cpus } from "node:os";
import { InputError } from "../errors.js";
import { hasNativeRuntime } from "../graph/session.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { sha256 } from "../io/sha256.js";
import type { ParsedOptions } from "../options/commands.js";
import { writeRunReport } from "../report/run-report.js";
import type { EventLog } from "../runs/event-log.js";
import { RUN_FORMAT, trainedModelOf, type Metrics, type RunRecord } from "../runs/records.js";
import type { RunFolder } from "../runs/run-folder.js";
import type { Store } from "../store/store.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";
import { noticeSkipped } from "../tasks/store-images.js";
import type { Context, Problem } from "../tasks/task.js";
import { CheckpointWriter, readCheckpoint } from "../training/checkpoint.js";
import { VERSION } from "../version.js";
import { counted } from "../wording.js";
import type { CommandMonitor } from "./controls.js";
import { fit } from "./fit.js";
import { dataRecordOf, scoresOf, writeResults } from "./results.js";
import { dataFingerprint, resumedOptions } from "./resume.js";
import { resolveSettings, type Settings } from "./settings.js";

export interface OpenRun extends Context {
  folder: RunFolder;
  log: EventLog;
  monitor: CommandMonitor;
  options: ParsedOptions<"train">;
  /** The options as the user gave them, without defaults. */
  given: object;
}

/** Trains on a store, scores the result and fills the run folder. */
export async function trainRun(store: Store, run: OpenRun): Promise<Metrics<TaskName>> {
  const { folder, monitor } = run;
  const { resumed } = folder;
  const fingerprint = dataFingerprint(store);
  if (resumed && resumed.data.fingerprint !== fingerprint) {
    throw new InputError(
      `The data in ${store.folder} is not what the run in ${folder.path} began with. Restore it, or use --force in place of --resume to start again.`,
    );
  }
  const resumeFrom = resumed && (await readCheckpoint(folder.file("checkpoint")));
  const options = resumed
    ? resumedOptions(resumed, run.options, run.given, resumeFrom?.diverged ? ["learningRate"] : [])
    : run.options;
  const problem = taskNamed(store.manifest.task).problem(store, options, monitor);
  const settings = resolveSettings(problem, options);
  noticeCircumstances(store, settings, run);

  if (!resumed) await folder.clear();
  if (store.backbonePath) await folder.keepBackbone(store.backbonePath);
  const record = await recordOf(store, problem, settings, { ...run, options }, fingerprint);
  await folder.write(record);

  const checkpoints = new CheckpointWriter(folder.file("checkpoint"));
  const fitted = await fit(problem, settings, run, { resumeFrom, checkpoints });
  const scorers = await fitted.score();
  const metrics: Metrics<TaskName> = {
    task: record.task,
    classes: problem.labels,
    weightsSha256: sha256(fitted.modelFile),
    splits: scoresOf(scorers, options.metricRules),
    training: fitted.summary,
  };
  await writeFileAtomic(folder.file("model"), fitted.modelFile);
  await writeResults(folder.path, metrics, scorers);
  const finished: RunRecord = { ...record, status: "finished", notices: monitor.notices };
  await run.log.flush();
  const model = trainedModelOf(folder.path, finished, fitted.modelFile);
  const { data, notices } = finished;
  await writeRunReport(folder.path, {
    record: finished,
    metrics,
    model,
    data,
    notices,
    isEvaluation: false,
    eventsPath: folder.file("events"),
  });
  await folder.write(finished);
  return metrics;
}

async function recordOf(
  store: Store,
  problem: Problem,
  settings: Settings,
  run: OpenRun,
  fingerprint: string,
): Promise<RunRecord> {
  const { backbone, task } = store.manifest;
  return {
    ...RUN_FORMAT,
    status: "training",
    version: VERSION,
    task: task as TaskName,
    options: { ...settings.options, metricRules: run.options.metricRules },
    backbone: backbone && { ...backbone, sha256: sha256(await readFile(run.folder.file("backbone"))) },
    labels: problem.labels,
    network: problem.network,
    details: problem.details,
    data: { ...dataRecordOf(store), fingerprint },
    machine: {
      runtime: (await hasNativeRuntime()) ? "native" : "wasm",
      cpu: cpus()[0]?.model ?? "",
      node: process.version,
    },
    notices: run.monitor.notices,
  };
}

function noticeCircumstances(store: Store, { plan }: Settings, { monitor, executor, options }: OpenRun): void {
  const notice = (code: string, message: string) => {
    if (!monitor.notices.some((known) => known.code === code)) monitor.emit({ type: "notice", code, message });
  };
  noticeSkipped(store.contents.skipped, monitor);
  const { backbone } = store.manifest;
  if (backbone?.isFallback) {
    notice(
      "fallback-backbone",
      `These features come from ${backbone.name}, because the default backbone could not be fetched. The default is usually more accurate.`,
    );
  }
  const { replicas, rows } = plan.recipe.schedule;
  if ((options.replicas ?? 0) > rows) {
    notice("idle-replicas", `There are only ${counted(rows, "training row")}, so only that many replicas take part.`);
  }
  if (options.replicas === undefined && executor.threads > Math.max(replicas, options.workers || cpus().length)) {
    notice(
      "idle-workers",
      `Training uses ${counted(replicas, "replica")}, but ${executor.threads} worker threads are connected. Raise --replicas to use them.`,
    );
  }
}
