import { readFile, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { BackboneInfo } from "../backbones/backbone.js";
import type { Skipped, Split } from "../datasets/dataset.js";
import { InputError, messageOf } from "../errors.js";
import { readFormatFile, type Format } from "../io/json-file.js";
import { decodeSafetensors } from "../io/safetensors.js";
import { sha256 } from "../io/sha256.js";
import type { MetricRules } from "../metrics/classification.js";
import type { NetworkSpec } from "../networks/registry.js";
import type { SettingOptions } from "../options/groups.js";
import type { ScoresOf, TaskName } from "../tasks/registry.js";
import type { TrainedModel } from "../tasks/task.js";
import type { TimeSpent } from "../training/checkpoint.js";

export const RUN_FORMAT = { format: "headstart-run", formatVersion: 1 } as const;

export const RUN_FILES = {
  record: "run.json",
  metrics: "metrics.json",
  predictions: "predictions.csv",
  report: "report.html",
  model: "model.safetensors",
  backbone: "backbone.onnx",
  events: "events.jsonl",
  checkpoint: join("checkpoints", "latest.safetensors"),
  features: "features",
  evaluation: "evaluation",
} as const;

export interface Notice {
  code: string;
  message: string;
}

/** Where scored examples came from. */
export interface DataRecord {
  store: string;
  /** The folder that the paths in `predictions.csv` are relative to. */
  root: string | null;
  skipped: Skipped[];
}

/** `run.json`, once training has begun. Before that it holds only the format and the status `preparing`. */
export interface RunRecord extends Format {
  status: "training" | "finished";
  version: string;
  task: TaskName;
  /** Every option that decides the weights, with defaults resolved. It can be given to `--job`. */
  options: SettingOptions & { metricRules: MetricRules };
  /** `sha256` is that of `backbone.onnx`. */
  backbone: (BackboneInfo & { sha256: string }) | null;
  labels: string[];
  network: NetworkSpec;
  /** The task's own facts about its data. */
  details?: unknown;
  /** `fingerprint` covers the content, label and split of every example. */
  data: DataRecord & { fingerprint: string };
  machine: { runtime: "native" | "wasm"; cpu: string; node: string };
  notices: Notice[];
}

export interface TrainingSummary {
  replicas: number;
  /** Epochs trained: fewer than asked for after an early stop. */
  epochs: number;
  rounds: number;
  syncs: number;
  bytesExchanged: number;
  /** Rows trained on, over all epochs. */
  examples: number;
  /** The sum of `time`. */
  seconds: number;
  time: TimeSpent;
  strategy: string;
  averagingFrequency: number;
  /** The threshold of `dynamic`, as given or as calibrated. */
  threshold?: number | undefined;
  /** The epoch of the model that was kept. */
  bestEpoch: number;
  stoppedEarly: boolean;
}

/** `metrics.json`, and what `run`, `train` and `evaluate` return. */
export interface Metrics<Name extends TaskName = "classify"> {
  task: Name;
  classes: string[];
  /** The SHA-256 of `model.safetensors`. */
  weightsSha256: string;
  splits: Partial<Record<Split, ScoresOf<Name>>>;
  training: TrainingSummary;
}

export function readRunRecord(folder: string): Promise<RunRecord | (Format & { status: "preparing" }) | undefined> {
  return readFormatFile(join(folder, RUN_FILES.record), RUN_FORMAT);
}

export function trainedModelOf(folder: string, record: RunRecord, modelFile: Uint8Array): TrainedModel {
  const { labels, network, details } = record;
  const backbone = record.backbone ? { info: record.backbone, path: resolve(folder, RUN_FILES.backbone) } : undefined;
  return { folder, labels, network, details, backbone, tensors: decodeSafetensors(modelFile).tensors };
}

export interface FinishedRun {
  record: RunRecord;
  metrics: Metrics<TaskName>;
  model: TrainedModel;
  modelFile: Uint8Array;
}

/** Reads a finished run from its folder alone. */
export async function openFinishedRun(folder: string): Promise<FinishedRun> {
  const record = await readRunRecord(folder);
  if (!record) {
    const cause = (await stat(folder).catch(() => undefined)) ? `has no ${RUN_FILES.record}` : "does not exist";
    throw new InputError(`${folder} ${cause}. Name the --out folder of "headstart run" or "headstart train".`);
  }
  if (record.status !== "finished") {
    throw new InputError(`The run in ${folder} has not finished. Wait for it, or run its command again with --resume.`);
  }
  const read = <Content>(name: string, parse: (bytes: Buffer) => Content) =>
    readFile(join(folder, name))
      .then(parse)
      .catch((error: unknown) => {
        throw new InputError(
          `Cannot use ${join(folder, name)} (${messageOf(error)}). Copy the whole run folder again.`,
        );
      });
  const metrics = await read(RUN_FILES.metrics, (bytes) => JSON.parse(bytes.toString()) as Metrics<TaskName>);
  const modelFile = await read(RUN_FILES.model, (bytes) => {
    if (sha256(bytes) !== metrics.weightsSha256) throw new Error("it is not the model that was trained here");
    return bytes;
  });
  const { backbone } = record;
  if (backbone) {
    await read(RUN_FILES.backbone, (bytes) => {
      if (sha256(bytes) !== backbone.sha256) throw new Error("it is not the backbone of this run");
    });
  }
  const model = trainedModelOf(folder, record, modelFile);
  return { record, metrics, model, modelFile };
}
