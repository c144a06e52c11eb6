import { readFile } from "node:fs/promises";
import { cpus } from "node:os";
import type { Store } from "../data/store/store.js";
import { hasNativeRuntime } from "../engine/graph/runtime.js";
import { emitNotices } from "../events.js";
import { sha256 } from "../io/sha256.js";
import { VERSION } from "../io/version.js";
import { omit, pick } from "../options.js";
import { withoutExtremeRows } from "../training/extreme-rows.js";
import { unusedOptions } from "../training/unused-options.js";
import { completeRun } from "./complete-run.js";
import { noticeSkipped } from "./featurizing/store-images.js";
import { openFinishedRun } from "./finished-run.js";
import { solveRun, trainRun } from "./make-model.js";
import type { OpenRun } from "./open-run.js";
import { resultOptions } from "./options.js";
import { planSteps } from "./plan-steps.js";
import { RUN_FORMAT, type RunMetrics, type RunRecord } from "./records.js";
import { requirementsOn } from "./requirements.js";
import { resolveOptions, valuesFrom } from "./resolve-options.js";
import { dataRecordOf, writeSuspects } from "./results.js";
import { checkSameProblem } from "./resume.js";
import { splitHistoryOf } from "./run-splits.js";
import type { Solving } from "./task.js";
import { checkStems, type Stems, withStems } from "./tuning/stem-stores.js";
import { forFrozenHead } from "./tuning/tune.js";

/**
 * Checks that a run can be trained on a store, and writes nothing. `result` then searches, trains, scores and fills the
 * run folder, or reads the scores of a run that has finished already.
 */
export async function planRun(store: Store, run: OpenRun): Promise<{ result: () => Promise<RunMetrics> }> {
  const { folder, monitor, resumed, request } = run;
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
  if (request.require) requirementsOn(request.require, problem.splits.test?.scorer().metrics("sklearn", Infinity));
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
    const subject = fingerprint + (splits?.sha256 ?? "");
    const plan =
      "solve" in problem
        ? undefined
        : await planSteps(problem, options, { subject, isTuned: stems !== undefined }, run);
    await splits?.save();
    if (!resumed) await folder.clear();
    else if (resumed.hasDiverged) await folder.removeCheckpoints({ except: "search" });
    await writeSuspects(folder.file("suspects"), plan?.labelIssues ?? []);
    if (store.backbonePath) await folder.keepBackbone(store.backbonePath);
    const { values, sources } = resolveOptions({
      ...layers,
      derived: { ...omit(stems ? { labelSmoothing: true } : {}, problem.derived), ...plan?.derived },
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
      network: (plan?.learning ?? problem).network.spec,
      details: problem.details,
      isCalibrated: resumed ? resumed.record.isCalibrated === true : true,
      search: plan?.summary,
      data: { ...dataRecordOf(store), fingerprint, splitsSha256: splits?.sha256 },
      machine: {
        runtime: (await hasNativeRuntime()) ? "native" : "wasm",
        cpu: cpus()[0]?.model ?? "",
        node: process.version,
      },
      notices: monitor.notices,
      require: request.require,
    };
    await folder.write(record);
    const made = plan
      ? await trainRun({ ...run, record, ...plan }, task, asked, stems)
      : await solveRun(problem as Solving, run);
    return completeRun({ ...run, record }, plan?.learning ?? problem, made, task, asked);
  };
  return { result: () => (blocks ? withStems(store, blocks, result) : result()) };
}

function noticeStore(store: Store, { monitor }: OpenRun): void {
  noticeSkipped(store.contents.skipped, monitor);
  emitNotices(monitor, store.contents.notices ?? []);
  const { backbone } = store.manifest;
  if (!backbone?.isFallback || monitor.notices.some(({ code }) => code === "fallback-backbone")) return;
  const message = `These features come from ${backbone.name}, because the default backbone could not be fetched. The default is usually more accurate: to try it again, run or featurize with --force.`;
  monitor.emit({ type: "notice", code: "fallback-backbone", message });
}
