import type { Split } from "../data/dataset.js";
import type { StoredExample } from "../data/store/manifest.js";
import type { Tensor } from "../engine/graph/tensor.js";
import type { ModelTensors } from "../engine/model.js";
import type { Constants, Network } from "../engine/network.js";
import type { OptimizerSpec } from "../engine/optimizers.js";
import type { Context } from "../executors/executor.js";
import type { CsvRow } from "../io/csv.js";
import type { Decision } from "../statistics/decision.js";
import type { Ranking } from "../statistics/ranking.js";
import type { Examples } from "./examples.js";
import type { Preparation } from "./head-input.js";
import type { ScheduleSpec } from "./schedule.js";

/** What there is to learn: a network, the rows of each split, and how to score them. */
export interface Problem<Scores extends SplitScores = SplitScores> {
  network: Network;
  constants: Constants;
  splits: { train: ScoredSplit<Scores> } & Partial<Record<Split, ScoredSplit<Scores>>>;
  defaults: NetworkDefaults;
  searchable?: Searchable<Scores>;
}

/** A problem whose model is worked out directly, without steps. */
export interface Solvable<Scores extends SplitScores = SplitScores> extends Pick<
  Problem<Scores>,
  "network" | "splits"
> {
  /** The network's tensors, with what it found of the training split on the way. */
  solve(this: void, context: Context): Promise<{ tensors: ModelTensors; train: Scorer<Scores> }>;
}

export type SearchableProblem = Problem & { searchable: Searchable };

/** What lets a problem be tried on any of its examples: for a search, for calibration and for the refit. */
export interface Searchable<Scores extends SplitScores = SplitScores> {
  examples: Record<Split, StoredExample[]>;
  /** Whether the validation split was taken from the training examples, and is not the user's own. */
  isValidationCarved: boolean;
  splitOf(examples: StoredExample[]): ScoredSplit<Scores>;
  /** The prediction of the network that is judged, and its width. */
  output: string;
  outputs: number;
  /** Scores that, for examples that the model has not seen. */
  judge(predicted: Float32Array, examples: StoredExample[]): Verdict;
  /** The tensors that the logits are in proportion to, where confidence is calibrated. */
  logitTensors?: string[];
  /** The ways to prepare the network's input, which are what a search compares. */
  preparations?: Preparations | undefined;
}

export interface Preparations {
  /** The one to use without a search. It agrees with the user's options. */
  fixed: Preparation;
  hasDepths: boolean;
  /** Whether a search starts with whitening. */
  usuallyWhitens: boolean;
  mostWhitened(depthWeight: number): number;
  defaultsFor(preparation: Preparation): NetworkDefaults;
  prepare(preparation: Preparation): Promise<Pick<Problem, "network" | "constants" | "defaults">>;
}

export interface Verdict {
  /** The squared error of the outputs: for probabilities, the Brier score once they are calibrated. Lower is better. */
  brier: number;
  /** The task's leading figure. */
  score: number;
  /** The factor on the logits that calibrates them, and their root mean square before it. */
  sharpening?: { factor: number; spread: number } | undefined;
}

/** How much a model that has not seen an example doubts its label. */
export interface LabelIssue {
  example: StoredExample;
  suggested: string;
  /** The negative logarithm of the label's probability. */
  loss: number;
}

/** The problem with its input prepared in one way: by default, the fixed one. */
export async function prepared<Given extends Problem>(problem: Given, preparation?: Preparation) {
  const preparations = problem.searchable?.preparations;
  return preparations ? { ...problem, ...(await preparations.prepare(preparation ?? preparations.fixed)) } : problem;
}

/** How a network is trained where the user does not say. */
export interface NetworkDefaults {
  epochs: number;
  batchSize: number;
  optimizer: OptimizerSpec["name"];
  /** For one replica with that batch. AdamW has Adam's. */
  learningRate: Record<"nesterov" | "sgd" | "adam", number>;
  /** The rate stops growing once a step of all replicas has this many times `batchSize` rows. */
  maxRateScale: number;
  weightDecay: number;
  schedule: ScheduleSpec["decay"];
  warmup: number;
  patience: number;
  /** Whether the last model is kept where the rate falls, since an earlier one would validate better only by being surer. */
  keepsLast?: boolean;
}

export const usualRate = ({ learningRate }: NetworkDefaults, optimizer: OptimizerSpec["name"]) =>
  learningRate[optimizer === "adamw" ? "adam" : optimizer];

export interface ScoredSplit<Scores extends SplitScores = SplitScores> {
  /** Similar rows should be neighbours: the schedule deals neighbours to different replicas. */
  examples: Examples;
  /** One that `isBrief` need give only the leading figures, as validation does. */
  scorer(isBrief?: boolean): Scorer<Scores>;
  /** Where new data has labels that the model lacks: the model's, and then those. */
  labels?: string[];
  /** Where the rows are a store's examples, each of which stands alone: those, and the split of only some of them. */
  stored?: { examples: StoredExample[]; subset(examples: StoredExample[]): ScoredSplit<Scores> };
}

/** What every task reports for a split. */
export interface SplitScores {
  examples: number;
  loss: number;
  /** Where the model has an operating point. */
  decision?: Decision | undefined;
}

/** A class's precision and recall at each threshold. `threshold` is the model's own. */
export type Curve = Ranking & {
  label: string;
  auc: number | null;
  averagePrecision: number;
  isByScore?: boolean | undefined;
  threshold?: number | undefined;
};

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
  lines(split: Split): Iterable<CsvRow>;
  /** Those that the lines have after the task's own. */
  moreColumns?: string[];
  labelIssues?(): LabelIssue[];
  /** Whether `add` is to get the network's outputs, though it has a digest. */
  needsWhole?: boolean;
  /** Set where the rankings are by a score that is no probability. */
  isByScore?: boolean;
  /** For each class: how its score ranks the examples, and the threshold that the model has for it. */
  rankings?(): Iterable<{ label: string; ranking: Ranking; threshold?: number | undefined }>;
}
