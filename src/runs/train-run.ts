import { readFile } from "node:fs/promises";
import { cpus } from "node:os";
import type { Store } from "../data/store/store.js";
import { hasNativeRuntime } from "../engine/graph/runtime.js";
import { emitNotices } from "../events.js";
import { pick } from "../options.js";
import { sha256 } from "../io/sha256.js";
import { VERSION } from "../io/version.js";
import { recipeFor } from "../training/defaults.js";
import { prepared } from "../training/problem.js";
import type { Recipe } from "../training/recipe.js";
import { counted, noticesOf } from "../wording.js";
import { chooseRecipe, recordedChoice } from "./choose-recipe.js";
import { completeRun } from "./complete-run.js";
import { noticeSkipped } from "./featurizing/store-images.js";
import { openFinishedRun } from "./finished-run.js";
import { withDefaults, type OpenRun } from "./open-run.js";
import { resultOptions } from "./options.js";
import { RUN_FORMAT, type RunMetrics, type RunRecord } from "./records.js";
import { dataRecordOf } from "./results.js";
import { checkSameProblem, resumePoint } from "./resume.js";
import { writeSuspects } from "./suspects.js";

/**
 * Checks that a run can be trained on a store, and writes nothing. `result` then searches, trains, scores and fills the
 * run folder, or reads the scores of a run that has finished already.
 */
export async function planRun(store: Store, run: OpenRun): Promise<{ result: () => Promise<RunMetrics> }> {
  const { folder, monitor, resumed, request, executor } = run;
  const { manifest, fingerprint } = store;
  const task = run.findTask(manifest.task);
  const { options: saved, resumeFrom } = resumed
    ? await resumePoint(resumed, task, fingerprint, run)
    : { ...request, resumeFrom: undefined };
  const options = withDefaults(saved);
  const problem = task.problem(store.withDetails(task.details.store), options, monitor);
  if (resumed) checkSameProblem(resumed, problem, run);
  if (resumed?.status === "finished") {
    monitor.emit({
      type: "notice",
      code: "already-finished",
      message: `The run in ${folder.path} has already finished.`,
    });
    return { result: (await openFinishedRun(folder.path, run.findTask, monitor)).readMetrics };
  }
  noticeStore(store, run);
  monitor.signal?.throwIfAborted();

  const result = async () => {
    const choice = resumed ? recordedChoice(resumed, problem) : await chooseRecipe(problem, options, fingerprint, run);
    const learning = await prepared(problem, choice.head);
    const threads = options.replicas ?? request.threads ?? (await executor.connectedThreads?.()) ?? executor.threads;
    const recipe = recipeFor(learning, { ...options, ...choice.head }, threads);
    noticeReplicas(recipe, options.replicas, threads, run);

    if (!resumed) await folder.clear();
    else if (!resumeFrom) await folder.removeCheckpoints("fit", "refit", "plain", "plain-refit");
    await writeSuspects(folder.file("suspects"), choice.labelIssues);
    if (store.backbonePath) await folder.keepBackbone(store.backbonePath);
    const trained = pick({ ...task.options.train, ...resultOptions }, options);
    const record: RunRecord = {
      ...RUN_FORMAT,
      status: "training",
      version: VERSION,
      task: task.name,
      options: {
        task: task.name,
        ...manifest.options,
        ...trained,
        ...problem.resolved,
        ...choice.head,
        ...recipe.options,
      },
      backbone: manifest.backbone && { ...manifest.backbone, sha256: sha256(await readFile(folder.file("backbone"))) },
      whiteLevel: manifest.whiteLevel,
      labels: problem.labels,
      network: learning.network.spec,
      details: problem.details,
      isCalibrated: resumed ? resumed.isCalibrated === true : true,
      search: choice.search,
      plainHead: task.exportTfjs && choice.plainHead,
      data: { ...dataRecordOf(store), fingerprint },
      machine: {
        runtime: (await hasNativeRuntime()) ? "native" : "wasm",
        cpu: cpus()[0]?.model ?? "",
        node: process.version,
      },
      notices: monitor.notices,
    };
    await folder.write(record);
    return completeRun({ record, task, learning, recipe, resumeFrom, options }, run);
  };
  return { result };
}

function noticeStore(store: Store, { monitor }: OpenRun): void {
  noticeSkipped(store.contents.skipped, monitor);
  const { backbone } = store.manifest;
  if (!backbone?.isFallback || monitor.notices.some(({ code }) => code === "fallback-backbone")) return;
  const message = `These features come from ${backbone.name}, because the default backbone could not be fetched. The default is usually more accurate: to try it again, run or featurize with --force.`;
  monitor.emit({ type: "notice", code: "fallback-backbone", message });
}

function noticeReplicas({ schedule }: Recipe, asked: number | undefined, threads: number, run: OpenRun): void {
  const [{ replicas, rows }, { monitor, executor, request }] = [schedule.spec, run];
  const uses = `Training uses ${counted(replicas, "replica")}`;
  const notices = noticesOf({
    "idle-replicas":
      (asked ?? 0) > rows && `There are only ${counted(rows, "training row")}, so only that many replicas take part.`,
    "cluster-replicas":
      asked === undefined &&
      request.threads === undefined &&
      `${uses} for the ${counted(threads, "connected thread")}${replicas < threads ? ", as there are too few rows for more" : ""}. To get the same weights elsewhere, give --replicas ${replicas}.`,
    "idle-workers":
      asked === undefined &&
      executor.threads > threads &&
      `${uses}, but ${executor.threads} worker threads are connected. Raise --replicas to use them.`,
  });
  emitNotices(monitor, notices);
}
