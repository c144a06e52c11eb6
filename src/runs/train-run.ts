import { readFile } from "node:fs/promises";
import { availableParallelism, cpus } from "node:os";
import type { Store } from "../data/store/store.js";
import { hasNativeRuntime } from "../engine/graph/session.js";
import { InputError } from "../errors.js";
import type { Context } from "../executors/executor.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { pick } from "../io/options.js";
import { sha256 } from "../io/sha256.js";
import { CheckpointWriter, readCheckpoint } from "../training/checkpoint.js";
import { recipeFor } from "../training/defaults.js";
import { fit } from "../training/fit.js";
import type { Recipe } from "../training/recipe.js";
import { VERSION } from "../version.js";
import { counted } from "../wording.js";
import type { EventLog } from "./event-log.js";
import { noticeSkipped } from "./featurizing/store-images.js";
import { trainedModelOf } from "./model/trained-model.js";
import type { RunCommand } from "./open-run.js";
import { resultOptions } from "./options.js";
import { RUN_FORMAT, type RunMetrics, type RunRecord } from "./records.js";
import { dataRecordOf, scoresOf, writeResults } from "./results.js";
import { resumedOptions } from "./resume.js";
import type { RunFolder } from "./run-folder.js";

/** Trains on a store, scores the result and fills the run folder. */
export async function trainRun(store: Store, command: RunCommand, folder: RunFolder, context: Context, log: EventLog) {
  const { monitor } = command;
  const { resumed } = folder;
  const { fingerprint, manifest } = store;
  const task = command.findTask(manifest.task);
  if (resumed && resumed.data.fingerprint !== fingerprint) {
    throw new InputError(
      `The data in ${store.folder} is not what the run in ${folder.path} began with. Restore it, or use --force in place of --resume to start again.`,
    );
  }
  const resumeFrom = resumed && (await readCheckpoint(folder.file("checkpoint")));
  const deciding = { ...resultOptions, ...task.options.train };
  const changeable = resumeFrom?.diverged ? ["learningRate"] : [];
  const options = {
    ...command.options,
    ...(resumed && resumedOptions(resumed.options, pick(deciding, command.chosen), changeable)),
  };
  const problem = task.problem(store.withDetails(task.details.store), options, monitor);
  const recipe = recipeFor(problem, options, options.workers || availableParallelism());
  noticeCircumstances(store, recipe, { ...command, options }, context);

  if (!resumed) await folder.clear();
  if (store.backbonePath) await folder.keepBackbone(store.backbonePath);
  const record: RunRecord = {
    ...RUN_FORMAT,
    status: "training",
    version: VERSION,
    task: task.name,
    options: { task: task.name, ...pick(deciding, options), ...problem.resolved, ...recipe.options },
    backbone: manifest.backbone && { ...manifest.backbone, sha256: sha256(await readFile(folder.file("backbone"))) },
    labels: problem.labels,
    network: problem.network.spec,
    details: problem.details,
    data: { ...dataRecordOf(store), fingerprint },
    machine: {
      runtime: (await hasNativeRuntime()) ? "native" : "wasm",
      cpu: cpus()[0]?.model ?? "",
      node: process.version,
    },
    notices: monitor.notices,
  };
  await folder.write(record);

  const fitted = await fit(problem, recipe, context, {
    resumeFrom,
    checkpoints: new CheckpointWriter(folder.file("checkpoint")),
  });
  const scorers = await fitted.score();
  const metrics: RunMetrics = {
    task: record.task,
    classes: problem.labels,
    weightsSha256: sha256(fitted.modelFile),
    splits: scoresOf(scorers, options.metricRules),
    training: fitted.summary,
  };
  await writeFileAtomic(folder.file("model"), fitted.modelFile);
  await writeResults(folder.path, task, metrics, scorers);
  const finished: RunRecord = { ...record, status: "finished" };
  await log.flush();
  const model = trainedModelOf(task, folder.path, finished, fitted.modelFile);
  const { data, notices } = finished;
  const reported = { ...finished, options: { ...manifest.options, ...finished.options } };
  await command.writeReport(folder.path, task, {
    record: reported,
    metrics,
    model,
    data,
    notices,
    isEvaluation: false,
  });
  await folder.write(finished);
  return metrics;
}

function noticeCircumstances(
  store: Store,
  { schedule }: Recipe,
  { monitor, options }: RunCommand,
  { executor }: Context,
): void {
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
  const { replicas, rows } = schedule.spec;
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
