import type { StoredExample } from "../../data/store/manifest.js";
import { encodeConstants } from "../../engine/model.js";
import { memoryBlob, type Blob } from "../../executors/blob.js";
import type { Executor } from "../../executors/executor.js";
import { floatsOf } from "../../io/bytes.js";
import { parseOptions } from "../../options.js";
import { isAllFinite } from "../average.js";
import { recipeFor } from "../defaults.js";
import { blockInputs, blockRowsOf, blocksOf, type Block } from "../examples.js";
import type { Preparation } from "../head-input.js";
import { recipeOptions, type RecipeOptions } from "../options.js";
import { prepared, type Problem, type SearchableProblem } from "../problem.js";
import { Recipe } from "../recipe.js";
import { modelOf, type EncodedModel } from "../scoring.js";
import type { Fold } from "./folds.js";
import type { TrialJob } from "./trial-job.js";

export interface Candidate extends Preparation {
  weightDecay: number;
}

export const keyOf = ({ depthWeight, whiten, weightDecay }: Candidate) => `${depthWeight} ${whiten} ${weightDecay}`;

// A trial is a shorter training with larger steps, which ranks candidates as the whole one does.
const TRIAL = { steps: 120, leastEpochs: 4, batchSize: 64, rowsForThatBatch: 1024, mostHaste: 2 };

const MOST_DECAY = 1;

export interface Trained {
  model: EncodedModel;
  /** The same, with its logits multiplied. */
  sharpened(factor: number): EncodedModel;
}

/** Trains candidates on folds, each as one job. Nothing here depends on the replicas or the workers. */
export class Trials {
  readonly #problem: SearchableProblem;
  readonly #options: RecipeOptions;
  readonly #executor: Executor;
  readonly #blockRows: number;
  readonly #blocks: Block[];
  readonly #placeOf: Map<StoredExample, number>;

  /** `problem` has its widest network. */
  constructor(problem: SearchableProblem, folds: readonly Fold[], options: RecipeOptions, executor: Executor) {
    this.#problem = problem;
    this.#options = options;
    this.#executor = executor;
    // One set of blocks for all trials, so that a worker fetches each row once.
    const used = [...new Set(folds.flatMap(({ trained }) => trained))];
    this.#placeOf = new Map(used.map((example, place) => [example, place]));
    this.#blockRows = blockRowsOf(problem.network);
    const { examples } = problem.searchable.splitOf(used);
    this.#blocks = blocksOf(examples, Uint32Array.from(used.keys()), this.#blockRows);
  }

  /** Undefined where the training diverged. */
  async train(candidate: Candidate, { trained }: Fold): Promise<Trained | undefined> {
    const problem = await prepared(this.#problem, candidate);
    const { network, constants } = problem;
    const recipe = this.#recipe(problem, candidate, trained.length);
    const inputs: Record<string, Blob> = {
      constants: memoryBlob(encodeConstants(recipe.layout, constants)),
      rows: memoryBlob(Int32Array.from(trained, (example) => this.#placeOf.get(example)!)),
    };
    this.#blocks.forEach((block, index) => Object.assign(inputs, blockInputs(block, index, network)));
    const params: TrialJob = { recipe: recipe.toJSON(), blockRows: this.#blockRows };
    const examples = trained.length * recipe.options.epochs;
    const weights = floatsOf(
      (await this.#executor.run({ kind: "trial", title: "try a recipe", params, inputs, examples })).outputs.weights!,
    );
    if (!isAllFinite(weights)) return undefined;
    const sharpened = (factor: number) => modelOf(problem, recipe.layout, weights, factor);
    return { model: sharpened(1), sharpened };
  }

  // The user's schedule and replicas are left out, so that a run's recorded options repeat its trials too.
  #recipe(problem: Problem, candidate: Candidate, rows: number): Recipe {
    const { defaults, splits, network } = problem;
    const { seed, optimizer, momentum } = this.#options;
    const batchSize = rows >= TRIAL.rowsForThatBatch ? TRIAL.batchSize : defaults.batchSize;
    const given = parseOptions("trial", recipeOptions, { seed, optimizer, momentum, batchSize, replicas: 1 });
    const whole = recipeFor(problem, given, 1).options;
    const epochs = Math.min(whole.epochs, Math.max(TRIAL.leastEpochs, Math.round((TRIAL.steps * batchSize) / rows)));
    return new Recipe(network, rows, {
      ...whole,
      epochs,
      averagingFrequency: rows,
      learningRate: whole.learningRate * Math.min(TRIAL.mostHaste, whole.epochs / epochs),
      // On fewer rows, the same prior is a larger penalty.
      weightDecay: Math.min(MOST_DECAY, (candidate.weightDecay * splits.train.examples.count) / rows),
    });
  }
}
