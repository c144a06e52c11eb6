import type * as z from "zod";
import type { Backbone, BackboneFile } from "../backbones/backbone.js";
import type { loadSpatialBackbone } from "../backbones/load.js";
import type { ImageListing, Split } from "../data/dataset.js";
import type { SplitChoice } from "../data/splits/stored-splits.js";
import type { ColumnSpec, Contents, Details, StoredExample, Viewing } from "../data/store/manifest.js";
import type { StoreWriter } from "../data/store/store-writer.js";
import type { Store } from "../data/store/store.js";
import type { Session } from "../engine/graph/session.js";
import type { Size } from "../engine/graph/tensor.js";
import type { ModelTensors } from "../engine/model.js";
import type { NetworkKind } from "../engine/network.js";
import type { Matrix } from "../engine/products.js";
import type { Monitor, Notice } from "../events.js";
import type { Context } from "../executors/executor.js";
import type { CsvRow } from "../io/csv.js";
import type { OptionSet, Parsed } from "../options.js";
import type { Problem, ScoredSplit, Scorer, Solvable, SplitScores } from "../training/problem.js";
import type { Recipe } from "../training/recipe.js";
import type { Embedded } from "./featurizing/embed-images.js";
import type { TrainedModel } from "./model/trained-model.js";
import type { DataRecord, RunMetrics, RunRecord } from "./records.js";

// What a task is written against, so that it needs one import for its types.
export type { Context, Monitor, Parsed, ScoredSplit, Split, SplitChoice, Store, StoredExample, TrainedModel };

/** A task's own options, by the command that takes them. `run` takes those of `featurize` and `train`. All are optional. */
export type TaskOptions = Record<"featurize" | "train" | "evaluate" | "predict", OptionSet>;

/**
 * A kind of problem: its options, its reading of data, its networks, scores, predictions, exports and part of the
 * report. `Stored` and `Trained` are what it records in a store and in a run.
 */
export interface Task<
  Name extends string = string,
  Own extends TaskOptions = TaskOptions,
  Stored extends Details = Details,
  Trained extends Details = Details,
  Scores extends SplitScores = SplitScores,
  Prediction = unknown,
> {
  name: Name;
  /** What it learns, for `--help`. */
  summary: string;
  /** Whether it is the one that is learned where none is named. */
  isDefault?: boolean;
  options: Own;
  details: { store: z.ZodType<Stored>; run: z.ZodType<Trained> };
  networks: readonly NetworkKind[];
  /** Which of the options that a store was made with still hold beside those given now. By default, all. */
  inherit?(earlier: Parsed<Own["featurize"]>, given: Parsed<Own["featurize"]>): Parsed<Own["featurize"]>;
  /** Reads the user's data, and adds its rows to a store. */
  featurize(input: string, options: Parsed<Own["featurize"]>, job: Featurizing<Trained>): Promise<Featurized<Stored>>;
  /** Refuses early what `problem` would refuse after the rows were made. */
  check?(listed: Listed, options: Parsed<Own["featurize"]> & Parsed<Own["train"]> & SplitChoice): void;
  problem(
    store: Store<Stored>,
    options: Parsed<Own["train"]> & SplitChoice,
    monitor: Monitor,
  ): Learning<Trained, Scores> | Solving<Trained, Scores>;
  /** The examples of a store that a finished model is to be scored on. */
  newData(store: Store<Stored>, evaluation: Evaluation<Trained>, monitor: Monitor): ScoredSplit<Scores>;
  predict(
    model: TrainedModel<Trained>,
    inputs: Inputs,
    options: Parsed<Own["predict"]> & PredictChoice,
    context: Predicting,
  ): Promise<Prediction[]>;
  /** Set where `predict` makes heat maps by itself, whatever the backbone. */
  hasOwnHeatMaps?: boolean;
  /** Set where images that differ in a small detail are not to be taken for copies. */
  skipsCopies?: boolean;
  /** Set where the inputs are not images, and one file gives many predictions. */
  readsTables?: boolean;
  predictionTable(predictions: Prediction[]): Table;
  exportOnnx(model: TrainedModel<Trained>): Promise<Export>;
  exportTfjs?(run: FinishedRun, monitor: Monitor): Promise<Export>;
  /** A second, simpler model that a run keeps beside its own. */
  sideModel?: SideModel;
  /** The header of `predictions.csv`. */
  predictionColumns: string[];
  /** The figures of a split that the terminal and the report lead with, by heading. */
  headline(scores: Scores): Record<string, number>;
  /** An answer that ignores the input, as in "always naming X", and the figures of the headline that it would score. */
  trivial?(scores: Scores): { answer: string; figures: Record<string, number> } | undefined;
  /** From one split's lines, the `classes` of their metrics, and any class that is flagged. Intervals and comparisons follow from it. */
  evidence?(lines: string[][], classes: string[], positive?: string): Evidence | undefined;
  /** The figure that `--min-accuracy` tests, where the task has one. */
  accuracy?(scores: Scores): number;
  /** What the user should hear at once about a run's scores, and not only in its report. */
  advise?(metrics: RunMetrics<string, Scores>, record: RunRecord): Notice[];
  /** `folder` holds the `predictions.csv` of `run.metrics`. Without this, a report has the scores, curves and options. */
  report?(folder: string, run: ReportedRun<Trained, Scores>): Promise<TaskReport>;
}

export interface SideModel {
  /** Trains it once the run's own model is trained, and gives what it adds to the run's files. */
  train(training: Training): Promise<{ record: Partial<RunRecord>; metrics: Partial<RunMetrics> } | undefined>;
  /** It stands in for the run's model on a store that lacks some of that one's inputs. */
  standIn(
    run: FinishedRun,
    store: Store,
    monitor: Monitor,
  ): Promise<{ model: TrainedModel; metrics: Partial<RunMetrics> } | undefined>;
}

/** A run whose record is written. */
export interface Training extends Context {
  record: RunRecord;
  learning: Learning;
  recipe: Recipe;
  folder: { path: string; checkpoint(stage: string): string };
}

export interface FinishedRun {
  record: RunRecord;
  /** Read on demand: with thousands of classes they are large. */
  readMetrics(this: void): Promise<RunMetrics>;
  /** One of the run's files, checked against its hash. */
  readOwn(this: void, name: string, sha256: string | undefined): Promise<Uint8Array>;
  model: TrainedModel;
  task: Task;
}

/** Checks a task against the interface, and infers its types from its schemas. */
export function defineTask<
  const Name extends string,
  Own extends TaskOptions,
  Stored extends Details,
  Trained extends Details,
  Scores extends SplitScores,
  Prediction,
>(task: Task<Name, Own, Stored, Trained, Scores, Prediction>) {
  return task;
}

/** Finds a task by name. Without one, it gives the default. */
export type FindTask = (name: string | undefined) => Task;

export interface Featurizing<Trained extends Details = Details> extends Context {
  strict: boolean;
  /** Of the training that follows, or the default one. */
  seed: number;
  /** Whether the user has chosen this task for this data, now or before, and not just left the default. */
  isTaskNamed: boolean;
  /** Whether the rows are wanted for their own sake, so that the images need no labels. */
  mayLackLabels: boolean;
  /** Loads the backbone that has been settled on. The images may still decide its scaling, ranges or size. */
  backbone: {
    embedding(listing: ImageListing, job: Featurizing): Promise<Backbone | BackboneFile>;
    maps(
      size: (longerSide?: number) => Promise<Size>,
      job: Featurizing,
      load?: typeof loadSpatialBackbone,
    ): Promise<Backbone | BackboneFile>;
  };
  /** Set where training images get further views. */
  viewing?: Viewing | undefined;
  /** Set where the rows join others, or a model, that were made with this white level. */
  whiteLevel: number | undefined;
  /** Those of TIFFs that are read, where some were chosen. */
  bands?: number[] | undefined;
  /** Set where the rows are for scoring a finished model, and must be made exactly as that model's were. */
  evaluation?: Evaluation<Trained> | undefined;
  /** Lets a training that follows refuse the data before the slow work. */
  check(listed: Listed): void;
  /** Says what the rows will be, before the first is added. */
  begin(rows: Rows): Promise<{ writer: StoreWriter; backbone: BackboneFile | undefined }>;
}

/** The examples as far as they are known without reading them. */
export interface Listed {
  root: string;
  examples: readonly { path: string; label: string; split: Split }[];
  classes: readonly string[];
}

export interface Rows {
  backbone?: Backbone | BackboneFile | undefined;
  columns: Record<string, ColumnSpec>;
  whiteLevel?: number | undefined;
  /** Whether they are so cheap to make that the task's earlier rows are replaced without `--force`. */
  areCheap?: boolean;
}

export interface Featurized<Stored extends Details = Details> extends Omit<
  Contents<Stored>,
  "splitDefaults" | "groupsCopies"
> {
  examples: StoredExample[];
  /** The examples whose rows the store did not have. */
  computed: number;
  /** The values in a row's input. */
  dimension: number;
}

export interface Evaluation<Trained extends Details = Details> {
  model: TrainedModel<Trained>;
  /** As the user gave it. */
  split: Split | "all" | undefined;
  /** The `--label-column` that the model was trained with. */
  labelColumn?: string | undefined;
  /** The paths of the only examples that are wanted. */
  only?: ReadonlySet<string> | undefined;
}

/** A problem, with what the run records of it. */
export type Learning<Trained extends Details = Details, Scores extends SplitScores = SplitScores> = Problem<Scores> &
  Recorded<Trained>;
export type Solving<Trained extends Details = Details, Scores extends SplitScores = SplitScores> = Solvable<Scores> &
  Recorded<Trained>;

interface Recorded<Trained> {
  labels: string[];
  details: Trained;
  /** The options that the task reads, with the values that it chose where they were not given. */
  derived: object;
  /** Decides what can only be decided from the kept model's predictions, before they are scored. It gives the final details. */
  settle?(heldOut: HeldOut): Promise<Trained>;
  /** What predicting needs to know of the training data. It becomes the model's `summary`, and must be of bounded size. */
  summarize?(embed?: Embed): Promise<ModelTensors | undefined>;
}

/** Predictions for examples that their model was not trained on, and that are not the test's. */
export interface HeldOut {
  validation: Scorer | undefined;
  /** It trains further models. Undefined with too few examples, and for a fine-tuned model. */
  outOfFold(folds?: number): Promise<Scorer | undefined>;
}

/** What lines of `predictions.csv` say of a model, in a form that can be resampled and paired with another's. */
export interface Evidence {
  figure: string;
  /** `merit` is higher for a better answer. Examples of one `unit` are not independent. */
  examples: { path: string; truth: string; answer: string; merit: number; unit?: string }[];
  /** Of a model that flags one class: for each example, whether it is of that class, and whether it was flagged. */
  flags?: { label: string; isPositive: boolean[]; isFlagged: boolean[] } | undefined;
  /** Whether the figure moves in steps, as one that counts or ranks examples does. */
  isStepwise?: boolean;
  /** The figure, where each example counts so many times. */
  score(counts: Uint32Array): number;
}

/** Gives examples' embeddings, where those are not the store's. */
export type Embed = (examples: StoredExample[]) => Promise<Matrix>;

/** Files and folders to list, or exactly one file, which may be in memory. */
export type Inputs = string[] | OneFile;
export type OneFile = { path: string; bytes?: Uint8Array | undefined };

export type PredictChoice = {
  top: number;
  strict: boolean;
  /** Whether each prediction should have its heat map. */
  heatMaps?: boolean | undefined;
  /** Whether it should have what a page needs to draw it. */
  isForPage?: boolean | undefined;
};

/** What a page says of a prediction that has no labels. */
export interface Shown {
  title: string;
  lines: string[];
  isAlarm?: boolean;
}

export interface Predicting extends Context {
  /** The model's session of that name. It is made once, and released with the model. */
  session(name: string, create: () => Promise<Session>): Promise<Session>;
  /** The model's input for one image, or why that cannot be read. */
  embed(bytes: Uint8Array): Promise<Embedded>;
}

export type Platform = "node" | "python" | "browser";

export interface Export {
  /** By name. A format of one file has the single name "". */
  files: Record<string, Uint8Array | string>;
  /** A program that runs the export, given the path that it was written to. */
  usage(path: string, platform: Platform | undefined): string;
  /** Where its accuracy may differ from the run's: its own, and the split that it was measured on. */
  facts?: { accuracy: number; split: "test" | "validation" } | undefined;
}

/** A header and rows of text or numbers, for a terminal or a CSV file. */
export interface Table {
  header: string[];
  rows: CsvRow[];
}

/** A finished run, or its evaluation on new data. */
export interface ReportedRun<Trained extends Details = Details, Scores extends SplitScores = SplitScores> {
  record: RunRecord;
  metrics: RunMetrics<string, Scores>;
  model: TrainedModel<Trained>;
  /** The data that `metrics` scores. */
  data: DataRecord;
  notices: Notice[];
  isEvaluation: boolean;
}

export type Finding = Notice & { pictures?: { path: string; caption: string; thumbnail?: string | undefined }[] };

/** What a task adds to a report. */
export interface TaskReport<Sections = object | null> {
  /** Sentences for the first screen. */
  findings: Finding[];
  /** JSON for the task's view. */
  sections: Sections;
  /** Whether the dashboard shows the sections too, once the run has finished. */
  isOnDashboard?: boolean;
}
