import type { BuiltInBackbone, LayerListing } from "../backbones/load.js";
import { SPLITS } from "../data/dataset.js";
import type { ClusterStatus } from "../executors/redis/status.js";
import { bytes, duration, whole } from "../figures.js";
import { decisionTitle, ratesInWords, trivialInWords } from "../pages/score-wording.js";
import { searchSentence } from "../pages/search-sentence.js";
import type { FeaturizeResult } from "../runs/featurizing/fill-store.js";
import type { RunMetrics } from "../runs/records.js";
import { judgedSplit } from "../runs/score-notices.js";
import type { Decision } from "../statistics/decision.js";
import { taskNamed } from "../tasks/registry.js";
import { counted, someOf } from "../wording.js";
import { formatTable } from "./text.js";

/** The decision, if the model has one, then each split's figures, and what a trivial answer would score. */
export function scores(metrics: RunMetrics): string {
  const [task, judged] = [taskNamed(metrics.task), judgedSplit(metrics)];
  const present = SPLITS.flatMap((split) => (metrics.splits[split] ? { split, scores: metrics.splits[split] } : []));
  const names = [...new Set(present.toReversed().flatMap(({ scores }) => Object.keys(task.headline(scores))))];
  const rows = present.map(({ split, scores }) => [
    split,
    scores.examples,
    ...names.map((name) => task.headline(scores)[name] ?? ""),
  ]);
  const [{ decision }, trivial] = [metrics.splits[judged]!, task.trivial?.(metrics.splits[judged]!)];
  return [
    decision && describeDecision(decision, judged),
    formatTable({ header: ["split", "examples", ...names], rows }, 2),
    trivial && `On the ${judged} split, ${trivialInWords(trivial)}.`,
  ]
    .filter(Boolean)
    .join("\n\n");
}

function describeDecision(decision: Decision, split: string): string {
  const rows = ratesInWords(decision).map(({ name, value, interval, counts }) => [
    name.toLowerCase(),
    value,
    interval,
    counts,
  ]);
  return `${decisionTitle(decision)}, on the ${split} split:\n${formatTable({ header: ["", "", "95% interval", ""], rows })}`;
}

/** A line, or nothing for a run without a search. */
export function search({ search, task, splits }: RunMetrics): string {
  if (!search) return "";
  const name = Object.keys(taskNamed(task).headline(splits.train!)).find((figure) => figure !== "loss")!;
  return `${searchSentence(search, name)}\n`;
}

export function training({ training, refit }: RunMetrics): string {
  const { epochs, replicas, seconds, syncs, rounds, bytesExchanged, threshold, bestEpoch, stoppedEarly } = training;
  if (rounds === 0) return `Made the model from ${counted(training.examples, "example")} in ${duration(seconds)}.`;
  const rounded = (value: number) => Number(value.toFixed(1));
  return [
    `Trained ${counted(rounded(epochs), "epoch")} on ${counted(replicas, "replica")} in ${duration(seconds)}: ` +
      `${counted(syncs, "sync")} in ${counted(rounds, "round")}, ${bytes(bytesExchanged)} exchanged.`,
    threshold === undefined ? "" : `The threshold was ${Number(threshold.toPrecision(4))}.`,
    stoppedEarly ? "Stopped early." : "",
    bestEpoch < epochs ? `Kept the model of epoch ${rounded(bestEpoch)}, which validated best.` : "",
    refit ? `Then trained on the validation examples too; their scores are from before that.` : "",
  ]
    .filter(Boolean)
    .join(" ");
}

export function store(
  { images, computed, reused, skipped, classes, dimension, backbone }: FeaturizeResult,
  out: string,
) {
  if (!backbone)
    return `${out} holds ${counted(images, "row")} of ${counted(dimension, "value")}, for ${someOf(classes)}.`;
  const content = `${out} holds ${counted(images, "image")}${classes.length > 0 ? ` in ${counted(classes.length, "class", "classes")}` : ""}, with ${counted(dimension, "feature")} each`;
  return `${content} from ${backbone}: ${whole(computed)} computed, ${whole(reused)} reused, ${whole(skipped.length)} skipped.`;
}

export function backbones(list: BuiltInBackbone[]): string {
  const rows = list.map(
    ({ name, isDefault, megabytes, relativeCost, accuracy, dimension, isAvailableOffline, description }) => [
      isDefault ? `${name} (default)` : name,
      megabytes > 0 ? `${megabytes} MB` : "none",
      `${relativeCost}×`,
      accuracy ? `${accuracy.value.toFixed(3)} ${accuracy.basis}` : "unknown",
      dimension,
      isAvailableOffline ? "yes" : "no",
      description,
    ],
  );
  const header = ["name", "download", "cost", "accuracy", "features", "offline", "description"];
  return `${formatTable({ header, rows })}

The cost is the arithmetic for an image, beside the default's. Accuracy is on Caltech-101: measured with default flags, or
published by the model's authors with their own method. --backbone also takes hf:<owner>/<name>, a path or a URL.
For the best accuracy, give --preset accurate. It chooses between DINOv2 and the default for your data: on Caltech-101 it
scores 0.968, in about five times the default's time.`;
}

export function layers(layers: LayerListing[]): string {
  const rows = layers.map(({ name, operator, shape, isDefault }) => [
    name,
    operator,
    shape.join("×"),
    isDefault ? "default" : "",
  ]);
  return formatTable({ header: ["layer", "operator", "shape", ""], rows });
}

export function cluster({ workers, runs, queued }: ClusterStatus): string {
  const workerTable = formatTable({
    header: ["worker", "state", "threads", "running", "queued", "jobs done", "memory", "cache", "runtime"],
    rows: workers.map((worker) => [
      worker.name,
      worker.state,
      ...[worker.threads, worker.running, worker.queued, worker.jobs],
      ...[worker.memoryBytes, worker.cacheBytes].map(bytes),
      worker.runtime,
    ]),
  });
  const runTable = formatTable({
    header: ["run", "coordinator", "age", "waiting", "running", "jobs done", "exchanged"],
    rows: runs.map((run) => [
      run.id,
      `${run.host} (${run.pid})`,
      duration(run.seconds),
      ...[run.waiting, run.running, run.finished],
      bytes(run.bytesExchanged),
    ]),
  });
  const totals = `${counted(workers.length, "worker")}, ${counted(runs.length, "run")}, ${counted(queued, "job")} queued.`;
  return [totals, workers.length > 0 && workerTable, runs.length > 0 && runTable].filter(Boolean).join("\n\n");
}
