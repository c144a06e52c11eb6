import { join } from "node:path";
import type { BackboneInfo } from "../backbones/backbone.js";
import type { Skipped, Split } from "../data/dataset.js";
import { COPIES_FILE } from "../data/splits/duplicates.js";
import type { Details } from "../data/store/manifest.js";
import { fromVersion1 } from "../data/store/version-1.js";
import type { Size } from "../engine/graph/tensor.js";
import type { NetworkSpec } from "../engine/network.js";
import type { Notice } from "../events.js";
import { type Format, readFormatFile } from "../io/json-file.js";
import type { OptionSource } from "../options.js";
import type { TrainingSummary } from "../training/fit.js";
import type { SplitScores } from "../training/problem.js";
import type { SearchSummary } from "../training/search/search.js";
import type { Candidate } from "../training/search/trials.js";

export const RUN_FORMAT = { format: "headstart-run", formatVersion: 3 } as const;

export const RUN_FILES = {
  record: "run.json",
  request: "request.json",
  metrics: "metrics.json",
  predictions: "predictions.csv",
  curves: "curves.json",
  report: "report.html",
  model: "model.safetensors",
  backbone: "backbone.onnx",
  tunedBackbone: "tuned-backbone.onnx",
  events: "events.jsonl",
  checkpoint: join("checkpoints", "latest.safetensors"),
  checkpoints: "checkpoints",
  suspects: "suspects.csv",
  sideModel: "plain-head.safetensors",
  summary: "summary.safetensors",
  trainingKeys: "training-keys.txt",
  splits: "splits.txt",
  copies: COPIES_FILE,
  features: "features",
  evaluation: "evaluation",
} as const;

/** Where scored examples came from. */
export interface DataRecord {
  store: string;
  /** The folder that the paths in `predictions.csv` are relative to. */
  root: string | null;
  skipped: Skipped[];
  /** Whether near-copies were kept in one split. */
  groupsCopies?: boolean | undefined;
  typicalSize?: Size | undefined;
}

/** `run.json`, once training has begun. Before that it holds only the format and the status `preparing`. */
export interface RunRecord extends Format {
  status: "training" | "finished";
  version: string;
  task: string;
  /** Every option that decides the result, from reading the data to training. It can be given to `--job`. */
  options: Record<string, unknown>;
  /** Where each came from. Format versions 1 and 2 do not say. */
  sources?: Record<string, OptionSource> | undefined;
  /** `sha256` is that of `backbone.onnx`. */
  backbone: (BackboneInfo & { sha256: string }) | null;
  /** The value that is read as white in 16-bit images, where that is not 65535. */
  whiteLevel?: number | undefined;
  labels: string[];
  network: NetworkSpec;
  /** Where a fine-tuned model was kept: what takes the place of the two above. `sha256` is that of `tuned-backbone.onnx`. */
  tuned?: { backbone: BackboneInfo & { sha256: string }; network: NetworkSpec } | undefined;
  details: Details;
  /** False or absent for a run that was begun by a release that did not calibrate. */
  isCalibrated?: boolean;
  search?: SearchSummary | undefined;
  /** Of a run whose network reads statistics from several depths: a second head, which needs only the embedding. */
  plainHead?: (Candidate & { network?: NetworkSpec; sha256?: string }) | undefined;
  /** `fingerprint` covers the content, label and own split of every example, and `splitsSha256` the splits that were carved. */
  data: DataRecord & { fingerprint: string; splitsSha256?: string | undefined };
  /** The SHA-256 of `model.safetensors`, once the run has finished. Format version 1 has it only in `metrics.json`. */
  weightsSha256?: string;
  /** That of `summary.safetensors`, where the run has one. */
  summarySha256?: string | undefined;
  machine: { runtime: "native" | "wasm"; cpu: string; node: string };
  notices: Notice[];
  /** The conditions of `--require`, for `--resume`. */
  require?: string | string[] | undefined;
}

/** `metrics.json`. */
export interface RunMetrics<Name extends string = string, Scores = SplitScores> {
  task: Name;
  classes: string[];
  /** The SHA-256 of `model.safetensors`. */
  weightsSha256: string;
  splits: Partial<Record<Split, Scores>>;
  training: TrainingSummary;
  /** What was compared before training. */
  search?: SearchSummary | undefined;
  /** With --fine-tune: the frozen model and the tuned ones. */
  tuning?: TuningSummary | undefined;
  /** What the logits were divided by, where confidence was calibrated. */
  temperature?: number | undefined;
  /** Where the model went on to train on the validation examples. Their scores are those of the model before that. */
  refit?: { examples: number; epochs: number } | undefined;
  /** The accuracy of the run's head over the plain embedding, on each held-out split. */
  plainHead?: Partial<Record<Split, number>> | undefined;
  /** From `evaluate`: whether that head was scored, because the store has nothing but the embedding. */
  isOfPlainHead?: boolean;
  /** For each held-out split that has copies or near-copies of training examples. */
  copies?: Partial<Record<Split, CopiesAcross>> | undefined;
  /** From `evaluate`: the examples that were not scored, because the model was trained on them. */
  leftOut?: number;
}

export interface TuningSummary {
  /** The task's leading figure, and the validation examples that it was measured on. Null without any. */
  figure: string | null;
  examples: number;
  /** The first is frozen, with 0 blocks. */
  candidates: { backbone: string; blocks: number; imageSize: number; score: number | null }[];
  chosen: number;
}

export interface CopiesAcross {
  count: number;
  /** Some of them, each with its copy in the training split. */
  pairs: [heldOut: string, training: string][];
  /** The split's leading figures without them, unless nothing else is left. */
  without: Record<string, number> | null;
  /** The figure that `--min-accuracy` tests, without them. */
  accuracyWithout: number | null;
  /** Of the test split: all its scores without them. */
  scoresWithout?: SplitScores | undefined;
}

type Preparing = Format & { status: "preparing" };

export async function readRunRecord(folder: string): Promise<RunRecord | Preparing | undefined> {
  const record = await readFormatFile<RunRecord | Preparing>(join(folder, RUN_FILES.record), RUN_FORMAT);
  if (record?.formatVersion !== 1 || record.status === "preparing") return record;
  const { backbone, options } = fromVersion1(record.backbone, record.details);
  return { ...record, backbone, options: { task: record.task, ...options, ...record.options } };
}

/** The options that a run derived. An older record shows those of its search, and a derived rate by its warm-up. */
export function derivedOptions({ options, sources, search }: RunRecord): string[] {
  if (sources) return Object.keys(sources).filter((name) => sources[name] === "derived");
  return [...(search?.searched ?? []), ...(options.warmup ? ["learningRate", "warmup"] : [])];
}
