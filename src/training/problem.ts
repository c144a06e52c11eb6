import type { Split } from "../data/dataset.js";
import type { StoredExample } from "../data/store/manifest.js";
import type { Tensor } from "../engine/graph/tensor.js";
import type { Constants, Network } from "../engine/network.js";
import type { OptimizerSpec } from "../engine/optimizers.js";
import type { CsvRow } from "../io/csv.js";
import type { Examples } from "./examples.js";
import type { ScheduleSpec } from "./schedule.js";

/** What there is to learn: a network, the rows of each split, and how to score them. */
export interface Problem<Scores extends SplitScores = SplitScores> {
  network: Network;
  constants: Constants;
  splits: { train: ScoredSplit<Scores> } & Partial<Record<Split, ScoredSplit<Scores>>>;
  defaults: NetworkDefaults;
}

/** How a network is trained where the user does not say. */
export interface NetworkDefaults {
  epochs: number;
  batchSize: number;
  optimizer: OptimizerSpec["name"];
  /** For one replica with that batch. */
  learningRate: Record<OptimizerSpec["name"], number>;
  /** The rate stops growing once a step of all replicas has this many times `batchSize` rows. */
  maxRateScale: number;
  weightDecay: number;
  schedule: ScheduleSpec["decay"];
  warmup: number;
  patience: number;
}

export interface ScoredSplit<Scores extends SplitScores = SplitScores> {
  /** Similar rows should be neighbours: the schedule deals neighbours to different replicas. */
  examples: Examples;
  scorer(): Scorer<Scores>;
  /** Where the rows are a store's examples, each of which stands alone: those, and the split of only some of them. */
  stored?: { examples: StoredExample[]; subset(examples: StoredExample[]): ScoredSplit<Scores> };
}

/** What every task reports for a split. */
export interface SplitScores {
  examples: number;
  loss: number;
}

/** How a model did on a split, as far as training needs to know. */
export interface Validation {
  scores: Record<string, number>;
  /** Higher is better; later entries break ties. */
  merit: number[];
}

/**
 * How a macro average treats a ratio of 0/0. `sklearn` counts it as 0, for each class that is true or predicted at
 * least once. `dl4j` leaves the class out of that average, and out of F1's where either ratio is 0/0.
 */
export type MetricRules = "sklearn" | "dl4j";

/** Turns a network's predictions on one split into scores. */
export interface Scorer<Scores extends SplitScores = SplitScores> {
  /** `predictions` has the network's outputs, or its digest of them, and `loss`, one row for each of `rows`. */
  add(rows: Uint32Array, predictions: Record<string, Tensor>): void;
  validation(): Validation;
  /** The split's entry in `metrics.json`, which has so many `splits`. */
  metrics(rules: MetricRules, splits: number): Scores;
  /** Lines for `predictions.csv`. */
  lines(split: Split): CsvRow[];
}
