import type { BuiltInBackbone, LayerListing } from "../backbones/load.js";
import { SPLITS } from "../data/dataset.js";
import type { ClusterStatus } from "../executors/redis/status.js";
import { bytes, duration, whole } from "../figures.js";
import { searchSentence } from "../pages/search-sentence.js";
import type { FeaturizeResult } from "../runs/featurizing/fill-store.js";
import type { RunMetrics } from "../runs/records.js";
import { taskNamed } from "../tasks/registry.js";
import { counted, someOf } from "../wording.js";
import { formatTable } from "./text.js";

export function scores({ task, splits }: RunMetrics): string {
  const present = SPLITS.filter((split) => splits[split]);
  const headlines = present.map((split) => ({
    examples: splits[split]!.examples,
    ...taskNamed(task).headline(splits[split]!),
  }));
  const rows = present.map((split, index) => [split, ...Object.values(headlines[index]!)]);
  return formatTable({ header: ["split", ...Object.keys(headlines[0]!)], rows }, 2);
}

/** A line, or nothing for a run without a search. */
export function search({ search, task, splits }: RunMetrics): string {
  if (!search) return "";
  const name = Object.keys(taskNamed(task).headline(splits.train!)).find((figure) => figure !== "loss")!;
  return `${searchSentence(search, name)}\n`;
}

export function training({ training, refit }: RunMetrics): string {
  const { epochs, replicas, seconds, syncs, rounds, bytesExchanged, threshold, bestEpoch, stoppedEarly } = training;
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
  const content = `${out} holds ${counted(images, "image")} in ${counted(classes.length, "class", "classes")}, with ${counted(dimension, "feature")} each`;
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
