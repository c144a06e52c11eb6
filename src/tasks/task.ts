import type { BackboneInfo } from "../backbones/backbone.js";
import type { Skipped, Split } from "../datasets/dataset.js";
import type { Monitor } from "../events.js";
import type { Executor } from "../executors/executor.js";
import type { Tensor } from "../graph/tensor.js";
import type { CsvRow } from "../io/csv.js";
import type { MetricRules } from "../metrics/classification.js";
import type { ModelTensors } from "../networks/model.js";
import type { Constants } from "../networks/network.js";
import type { NetworkSpec } from "../networks/registry.js";
import type { ParsedOptions } from "../options/commands.js";
import type { FeatureOptions, SettingOptions } from "../options/groups.js";
import type { StoreWriter } from "../store/store-writer.js";
import type { Store } from "../store/store.js";
import type { Validation } from "../training/coordinator.js";
import type { NetworkDefaults } from "../training/defaults.js";
import type { Examples } from "../training/examples.js";

export interface Context {
  executor: Executor;
  monitor: Monitor;
}

export interface FeaturizeResult {
  /** Usable images: those computed now and those whose features the store already had. */
  images: number;
  computed: number;
  reused: number;
  skipped: Skipped[];
  classes: string[];
  dimension: number;
  /** Null where no backbone made the rows. */
  backbone: string | null;
}

/** A prepared backbone on disk. */
export interface BackboneFile {
  info: BackboneInfo;
  path: string;
}

/** What a finished run folder holds. */
export interface TrainedModel {
  folder: string;
  labels: string[];
  network: NetworkSpec;
  tensors: ModelTensors;
  backbone: BackboneFile | undefined;
  details: unknown;
}

/** What every task reports for a split. */
export interface SplitScores {
  examples: number;
  loss: number;
}

/** Turns a network's predictions on one split into scores. */
export interface Scorer<Scores extends SplitScores> {
  /** `predictions` has the network's outputs and `loss`, one row for each of `rows`. */
  add(rows: Uint32Array, predictions: Record<string, Tensor>): void;
  finish(rules: MetricRules): Validation & { metrics: Scores };
  /** Lines for `predictions.csv`. */
  lines(split: Split): CsvRow[];
}

export interface ScoredSplit<Scores extends SplitScores = SplitScores> {
  /** Similar rows should be neighbours: the schedule deals neighbours to different replicas. */
  examples: Examples;
  scorer(): Scorer<Scores>;
}

/** A store, turned into something to train. */
export interface Problem<Scores extends SplitScores = SplitScores> {
  labels: string[];
  network: NetworkSpec;
  constants: Constants;
  splits: { train: ScoredSplit<Scores> } & Partial<Record<Split, ScoredSplit<Scores>>>;
  defaults: NetworkDefaults;
  /** The values that the task chose for the options that it reads. */
  resolved: Partial<SettingOptions>;
  /** JSON that the trained model needs beside its tensors; it comes back as `TrainedModel.details`. */
  details?: unknown;
}

export interface Export {
  /** By name. A format of one file has the single name "". */
  files: Record<string, Uint8Array | string>;
  /** A program that runs the export, given the path that it was written to. */
  usage(path: string): string;
}

/** A header and rows of text or numbers, for a terminal or a CSV file. */
export interface Table {
  header: string[];
  rows: CsvRow[];
}

/** A kind of problem: a data reader, a network and its scores. Everything else is shared. */
export interface Task<Scores extends SplitScores = SplitScores, Prediction = unknown> {
  /** Reads the user's data into a store. Given `model`, it prepares the data exactly as that model's was. */
  featurize(
    input: string,
    writer: StoreWriter,
    options: FeatureOptions,
    context: Context,
    model?: TrainedModel,
  ): Promise<FeaturizeResult>;
  problem(store: Store, options: SettingOptions, monitor: Monitor): Problem<Scores>;
  /** The examples of a store that a finished model is to be scored on. */
  newData(store: Store, model: TrainedModel, split: Split | "all" | undefined, monitor: Monitor): ScoredSplit<Scores>;
  predict(
    model: TrainedModel,
    inputs: string[],
    options: ParsedOptions<"predict">,
    context: Context,
  ): Promise<Prediction[]>;
  exports: Partial<Record<"onnx" | "tfjs", (model: TrainedModel) => Promise<Export>>>;
  /** The header of `predictions.csv`. */
  predictionColumns: string[];
  /** The figures of a split that the terminal shows, by heading. */
  headline(scores: Scores): Record<string, number>;
  /** The figure that `--min-accuracy` tests, where the task has one. */
  accuracy?(scores: Scores): number;
  predictionTable(predictions: Prediction[]): Table;
}
