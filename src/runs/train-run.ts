import { readFile } from "node:fs/promises";
import { cpus } from "node:os";
import type { Store } from "../data/store/store.js";
import { hasNativeRuntime } from "../engine/graph/runtime.js";
import { emitNotices } from "../events.js";
import { sha256 } from "../io/sha256.js";
import { VERSION } from "../io/version.js";
import { omit, pick } from "../options.js";
import { recipeFor } from "../training/defaults.js";
import { withoutExtremeRows } from "../training/extreme-rows.js";
import type { Preparation } from "../training/head-input.js";
import { prepared } from "../training/problem.js";
import type { Recipe } from "../training/recipe.js";
import { candidateAt, search } from "../training/search/search.js";
import { unnamedGroups } from "../training/search/unnamed-groups.js";
import { VerdictCache } from "../training/search/verdict-cache.js";
import { unusedOptions } from "../training/unused-options.js";
import { counted, noticesOf } from "../wording.js";
import { completeRun } from "./complete-run.js";
import { noticeSkipped } from "./featurizing/store-images.js";
import { openFinishedRun } from "./finished-run.js";
import type { OpenRun } from "./open-run.js";
import { resultOptions } from "./options.js";
import { RUN_FORMAT, type RunMetrics, type RunRecord } from "./records.js";
import { requirementsOn } from "./requirements.js";
import { type Resolved, resolveOptions, valuesFrom } from "./resolve-options.js";
import { dataRecordOf, writeSuspects } from "./results.js";
import { checkSameProblem } from "./resume.js";
import { splitHistoryOf } from "./run-splits.js";
import type { Learning } from "./task.js";
import { checkStems, type Stems, withStems } from "./tuning/stem-stores.js";
import { forFrozenHead } from "./tuning/tune.js";

/**
 * Checks that a run can be trained on a store, and writes nothing. `result` then searches, trains, scores and fills the
 * run folder, or reads the scores of a run that has finished already.
 */
export async function planRun(store: Store, run: OpenRun): Promise<{ result: () => Promise<RunMetrics> }> {
  const { folder, monitor, resumed, request, executor } = run;
  const { manifest, fingerprint } = store;
  const task = run.findTask(manifest.task);
  if (resumed && fingerprint !== resumed.record.data.fingerprint) throw resumed.otherData;
  const layers = { ...run.layers, store: { manifest } };
  const resolved = resolveOptions(layers);
  const { history, settle } = await splitHistoryOf(store, run, resolved.values.seed);
  const asked = { ...resolved.values, history };
  // A preset may ask for it of a task that has none.
  const blocks = "fineTune" in task.options.train && asked.fineTune;
  if (blocks) checkStems(store, blocks);
  const options = blocks ? forFrozenHead(asked) : asked;
  const usable = history.isOfVersion2 ? store : withoutExtremeRows(store, monitor);
  const problem = task.problem(usable.withDetails(task.details.store), options, monitor);
  if (resumed) checkSameProblem(resumed, problem);
  if (resumed?.record.status === "finished") {
    const message = `The run in ${folder.path} has already finished.`;
    monitor.emit({ type: "notice", code: "already-finished", message });
    return { result: (await openFinishedRun(folder.path, run.findTask, monitor)).readMetrics };
  }
  // A mistyped score should not cost a training.
  if (run.options.require)
    requirementsOn(run.options.require, problem.splits.test?.scorer().metrics("sklearn", Infinity));
  const splits = settle(problem);
  noticeStore(store, run);
  // A run's record lists every option, whether it had an effect or not.
  const given = request.job ? valuesFrom(resolved, "flag") : valuesFrom(resolved, "flag", "job");
  emitNotices(
    monitor,
    unusedOptions(given, blocks ? { optimizer: "adamw", ...asked } : asked, problem, store.examples),
  );
  monitor.signal?.throwIfAborted();

  const result = async (stems?: Stems) => {
    const found = resumed ? undefined : await searched(problem, options, fingerprint + (splits?.sha256 ?? ""), run);
    const summary = resumed ? resumed.record.search : found?.summary;
    // A run of format version 1 has a plain head, and no such options.
    const { depthWeight = 0, whiten = 0 } = options as Partial<Preparation>;
    const fixed = problem.searchable?.preparations?.fixed;
    const head =
      fixed && (resumed && !stems ? { depthWeight, whiten } : (candidateAt(summary, summary?.chosen) ?? fixed));
    const learning = await prepared(problem, head);
    const threads = options.replicas ?? request.threads ?? (await executor.connectedThreads?.()) ?? executor.threads;
    const recipe = recipeFor(learning, { ...options, ...head }, threads);
    noticeReplicas(recipe, options.replicas, threads, run);
    const candidate = head && { ...head, weightDecay: recipe.options.weightDecay };
    const earlier = resumed?.record.notices.filter(({ code }) => code === "unnamed-groups");
    emitNotices(monitor, earlier ?? (await unnamedGroups(problem, candidate, options, run)));

    await splits?.save();
    if (!resumed) await folder.clear();
    else if (resumed.hasDiverged) await folder.removeCheckpoints({ except: "search" });
    await writeSuspects(folder.file("suspects"), found?.labelIssues ?? []);
    if (store.backbonePath) await folder.keepBackbone(store.backbonePath);
    const { values, sources } = resolveOptions({
      ...layers,
      // Each tail derives its own recipe, in the same way every time.
      derived: {
        ...omit(stems ? { labelSmoothing: true } : {}, problem.derived),
        ...(stems
          ? { ...omit({ weightDecay: true }, head!), replicas: recipe.options.replicas }
          : { ...head, ...recipe.options }),
      },
    });
    const recorded = {
      task: task.name,
      ...manifest.options,
      ...pick({ ...task.options.train, ...resultOptions }, values),
    };
    const record: RunRecord = {
      ...resumed?.record,
      ...RUN_FORMAT,
      status: "training",
      version: VERSION,
      task: task.name,
      options: recorded,
      sources: resumed
        ? resumed.record.sources && { ...resumed.record.sources, ...pick(layers.flags, sources) }
        : pick(recorded, sources),
      backbone: manifest.backbone && { ...manifest.backbone, sha256: sha256(await readFile(folder.file("backbone"))) },
      whiteLevel: manifest.whiteLevel,
      labels: problem.labels,
      network: learning.network.spec,
      details: problem.details,
      isCalibrated: resumed ? resumed.record.isCalibrated === true : true,
      search: summary,
      data: { ...dataRecordOf(store), fingerprint, splitsSha256: splits?.sha256 },
      machine: {
        runtime: (await hasNativeRuntime()) ? "native" : "wasm",
        cpu: cpus()[0]?.model ?? "",
        node: process.version,
      },
      notices: monitor.notices,
    };
    await folder.write(record);
    return completeRun({ ...run, record, learning, recipe }, task, asked, stems);
  };
  return { result: () => (blocks ? withStems(store, blocks, result) : result()) };
}

/** Undefined where the user wants one training only, or there is nothing to compare. */
async function searched(problem: Learning, options: Resolved["values"], fingerprint: string, run: OpenRun) {
  if (!options.search || options.validation === 0) return undefined;
  const { seed, optimizer, momentum } = options;
  const { derived, network, constants } = problem;
  const asked = [seed, optimizer, momentum, derived, network.spec, [...(constants.classWeights ?? [])]];
  const subject = sha256(JSON.stringify([VERSION, fingerprint, asked]));
  const cache = await VerdictCache.open(run.folder.checkpoint("search"), subject);
  return search(problem, options, cache, run).finally(() => cache.close());
}

function noticeStore(store: Store, { monitor }: OpenRun): void {
  noticeSkipped(store.contents.skipped, monitor);
  emitNotices(monitor, store.contents.notices ?? []);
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
