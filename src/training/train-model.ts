// A whole training: the fit, then the calibration of its confidence, then a refit that takes in the validation rows.
import { type Split, SPLITS } from "../data/dataset.js";
import { inCanonicalOrder } from "../data/splits/stored-splits.js";
import type { Monitor } from "../events.js";
import { silent } from "../events.js";
import type { Context } from "../executors/executor.js";
import { type Checkpoint, CheckpointWriter, readCheckpoint } from "./checkpoint.js";
import { blockRowsOf, blocksOf } from "./examples.js";
import { fit } from "./fit.js";
import { DivergenceError } from "./loop.js";
import type { Problem, Scorer, SearchableProblem, Verdict } from "./problem.js";
import { Recipe } from "./recipe.js";
import { modelOf, outputsOn, score } from "./scoring.js";
import { foldsOf, toJudge } from "./search/folds.js";

export interface Finishing {
  /** The checkpoint files of the two fits. */
  checkpoints: { fit: string; refit: string };
  resumeFrom: Checkpoint | undefined;
  startFrom?: Float32Array;
  isCalibrated: boolean;
  /** Where a search chose the recipe: how that did on so many held-out examples. Only then is there a refit. */
  searched: { verdict: Verdict | null; examples: number } | undefined;
}

// A refit begins near its goal, so it is shorter than the fit, unless that was short already.
const REFIT = { share: 1 / 4, leastRows: 8000, mostForgotten: 0.1 };
/** How many validation examples the search's calibration counts for at most, and how many no calibration counts for. */
const PRIOR_EXAMPLES = { searched: 300, none: 10 };

/** `validated` has never trained on the validation split, so it is the one to score there. */
export async function trainModel(problem: Problem, recipe: Recipe, finishing: Finishing, context: Context) {
  const { checkpoints, resumeFrom, startFrom, isCalibrated, searched } = finishing;
  const fitted = await fit(problem, recipe, context, {
    resumeFrom,
    startFrom,
    checkpoints: new CheckpointWriter(checkpoints.fit),
  });
  const factor = isCalibrated ? await sharpening(problem, recipe, fitted.weights, searched, context) : undefined;
  const validated = modelOf(problem, recipe.layout, fitted.weights, factor);
  const { searchable } = problem;
  const isRefitted = searched && searchable?.isValidationCarved && searchable.examples.validation.length > 0;
  const { bestEpoch } = fitted.summary;
  const enough = Math.max(bestEpoch * REFIT.share, REFIT.leastRows / problem.splits.train.examples.count);
  const epochs = Math.ceil(Math.min(bestEpoch, enough));
  const refitted =
    isRefitted && (await refit({ ...problem, searchable }, recipe, { ...fitted, epochs }, checkpoints.refit, context));
  const model = refitted ? modelOf(problem, recipe.layout, refitted, factor) : validated;
  const modelFor = (split: Split) => (split === "validation" ? validated : model);
  return {
    model,
    modelFor,
    summary: fitted.summary,
    temperature: factor && 1 / factor,
    refit: refitted ? { examples: problem.splits.validation!.examples.count, epochs } : undefined,
    outOfFold: (count?: number) => outOfFold(problem, recipe, { epochs: Math.ceil(bestEpoch), factor, count }, context),
    score: (splits: readonly Split[] = SPLITS) => fitted.score(splits, modelFor),
  };
}

/** The factor on the logits that makes confidence match accuracy (temperature scaling, Guo et al. 2017). */
async function sharpening(
  problem: Problem,
  { layout }: Recipe,
  weights: Float32Array,
  searched: Finishing["searched"],
  { executor }: Context,
): Promise<number | undefined> {
  const { searchable } = problem;
  if (!searchable?.logitTensors) return undefined;
  const { train, validation } = searchable.examples;
  // A class that was never trained on says nothing of confidence.
  const taught = new Set(train.map(({ label }) => label));
  const examples = toJudge(
    validation.filter(({ label }) => taught.has(label)),
    searchable.outputs,
  );
  if (examples.length === 0) return undefined;
  const probabilities = await outputsOn(
    modelOf(problem, layout, weights),
    searchable.splitOf(examples),
    executor,
    searchable.output,
  );
  const own = searchable.judge(probabilities, examples).sharpening!;
  if (!(own.spread > 0)) return undefined;
  // A small split alone is noisy. The search's models had other logits, but calibrated ones are spread alike.
  const known = searched?.verdict?.sharpening;
  const [prior, count] = known?.spread
    ? [(known.factor * known.spread) / own.spread, Math.min(searched!.examples, PRIOR_EXAMPLES.searched)]
    : [1, PRIOR_EXAMPLES.none];
  const share = examples.length / (examples.length + count);
  return own.factor ** share * prior ** (1 - share);
}

/** Goes on from the fitted weights, on the training and validation rows together. Undefined where that does harm. */
async function refit(
  problem: SearchableProblem,
  { network, options }: Recipe,
  { weights, epochs }: { weights: Float32Array; epochs: number },
  path: string,
  context: Context,
): Promise<Float32Array | undefined> {
  const { train, validation } = problem.searchable.examples;
  const all = problem.searchable.splitOf(inCanonicalOrder([...train, ...validation]));
  const recipe = new Recipe(network, all.examples.count, { ...options, epochs });
  const hooks = {
    startFrom: weights,
    resumeFrom: await soundCheckpoint(path),
    checkpoints: new CheckpointWriter(path),
  };
  const monitor = progressOnly(context.monitor, "refit");
  const fitted = await fit({ ...problem, splits: { train: all } }, recipe, { ...context, monitor }, hooks).catch(
    unlessDiverged,
  );
  const sample = toJudge(train, problem.searchable.outputs);
  const trained = problem.searchable.splitOf(sample);
  const scoreWith = async (values: Float32Array) => {
    const predicted = await outputsOn(
      modelOf(problem, recipe.layout, values),
      trained,
      context.executor,
      problem.searchable.output,
    );
    return problem.searchable.judge(predicted, sample).score;
  };
  // No held-out example is left to judge it, but a refit that forgets its own training examples has gone wrong.
  if (fitted && (await scoreWith(fitted.weights)) >= (await scoreWith(weights)) - REFIT.mostForgotten)
    return fitted.weights;
  const message =
    "Training on the validation examples too made the model worse, so the model from before that is kept. Look among them for damaged rows or wrong labels.";
  context.monitor.emit({ type: "notice", code: "refit-dropped", message });
  return undefined;
}

/**
 * Scores each training and validation example with a model that has not seen it. Those models have the run's own recipe
 * and calibration, so that a threshold on their answers suits its model. Undefined with too few examples.
 */
async function outOfFold(
  problem: Problem,
  { network, options }: Recipe,
  { epochs, factor, count }: { epochs: number; factor: number | undefined; count: number | undefined },
  { executor, monitor }: Context,
): Promise<Scorer | undefined> {
  const { examples, outputs, isValidationCarved: isCarved } = problem.searchable!;
  const folds = foldsOf(examples, { seed: options.seed, outputs, isCarved, count })?.all;
  if (!folds) return undefined;
  const heldOut = problem.searchable!.splitOf(folds.flatMap((fold) => fold.heldOut));
  const scorer = heldOut.scorer();
  let first = 0;
  for (const [done, fold] of folds.entries()) {
    monitor.emit({ type: "progress", stage: "folds", done, total: folds.length, unit: "models" });
    const recipe = new Recipe(network, fold.trained.length, { ...options, epochs });
    const splits = { train: problem.searchable!.splitOf(fold.trained) };
    const fitted = await fit({ ...problem, splits }, recipe, { executor, monitor: silent(monitor) }).catch(
      unlessDiverged,
    );
    if (!fitted) return undefined;
    const blocks = blocksOf(
      heldOut.examples,
      Uint32Array.from(fold.heldOut, () => first++),
      blockRowsOf(network),
    );
    await score(modelOf(problem, recipe.layout, fitted.weights, factor), scorer, blocks, executor);
  }
  monitor.emit({ type: "progress", stage: "folds", done: folds.length, total: folds.length, unit: "models" });
  return scorer;
}

export async function soundCheckpoint(path: string): Promise<Checkpoint | undefined> {
  const checkpoint = await readCheckpoint(path);
  return checkpoint?.diverged ? undefined : checkpoint;
}

export function unlessDiverged(error: unknown): undefined {
  if (error instanceof DivergenceError) return undefined;
  throw error;
}

/** For a training whose rounds are not the run's own: only its progress is told, as another stage's. */
export function progressOnly(monitor: Monitor, stage: "refit" | "plain" | "frozen" | "tune"): Monitor {
  return {
    signal: monitor.signal,
    emit(event) {
      if (event.type === "progress" && event.stage === "train") monitor.emit({ ...event, stage });
      else if (stage === "frozen" && event.type === "notice") monitor.emit(event);
    },
  };
}
