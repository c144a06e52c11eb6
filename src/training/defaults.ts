import { lengthOf } from "../engine/layout.js";
import type { OptimizerSpec } from "../engine/optimizers.js";
import { InputError } from "../errors.js";
import { pick } from "../options.js";
import { recipeOptions, type RecipeOptions } from "./options.js";
import type { NetworkDefaults, Problem } from "./problem.js";
import { usualRate } from "./problem.js";
import { Recipe } from "./recipe.js";
import { STRATEGIES } from "./strategies/registry.js";

// With fewer steps than this in a replica's epoch, a run is over before it has converged.
const LEAST_STEPS_PER_EPOCH = 8;
const LEAST_BATCH = 8;

// A fixed model of a CPU core and a queue, never a measurement: the frequency decides the weights, so it must not
// vary with the machine, the executor or the load.
const FLOPS_PER_SECOND = 60e9;
const STEP_SECONDS = 50e-6;
const SYNC_SECONDS = 5e-3;
// About a link of 1 Gbit/s, which the state of each replica may have to cross.
const SYNC_SECONDS_PER_BYTE = 7.5e-9;
const COMPUTING_PER_SYNC = 8;

/** Fills in the options that depend on the network, the data or the number of `threads`. */
export function recipeFor({ network, splits, defaults }: Problem, given: RecipeOptions, threads: number): Recipe {
  checkRecipeOptions(given);
  const rows = splits.train.examples.count;
  const { epochs = defaults.epochs, optimizer = defaults.optimizer } = given;
  const { weightDecay = defaults.weightDecay, schedule = defaults.schedule, patience = defaults.patience } = given;
  const replicas = given.replicas ?? defaultReplicas(rows, given.batchSize ?? defaults.batchSize, threads);
  const active = Math.min(replicas, rows);
  const batchSize = given.batchSize ?? defaultBatchSize(defaults, rows, active);
  const learningRate = given.learningRate ?? defaultLearningRate(defaults, optimizer, active * batchSize);
  const warmup = given.warmup ?? (given.learningRate === undefined ? defaults.warmup : 0);
  const chosen = { epochs, batchSize, optimizer, learningRate, weightDecay, schedule, warmup, patience, replicas };
  const syncingEvery = (averagingFrequency: number) =>
    new Recipe(network, rows, { ...pick(recipeOptions, given), ...chosen, averagingFrequency });
  const everyStep = syncingEvery(1);
  if (everyStep.exchange === "gradients") return everyStep;
  return syncingEvery(given.averagingFrequency ?? defaultFrequency(everyStep));
}

/** Refuses options that contradict each other, whatever the data. */
export function checkRecipeOptions({ strategy, resetOptimizer, averagingFrequency = 1 }: RecipeOptions): void {
  if (STRATEGIES[strategy].exchange !== "gradients" || (!resetOptimizer && averagingFrequency === 1)) return;
  throw new InputError(
    `--strategy ${strategy} syncs at every step with one optimizer. Leave out --averaging-frequency and --reset-optimizer.`,
  );
}

/** One replica a worker, but no more than can each take enough steps. */
export function defaultReplicas(rows: number, batchSize: number, workers: number): number {
  return Math.max(1, Math.min(workers, Math.floor(rows / (LEAST_STEPS_PER_EPOCH * batchSize))));
}

/** The network's own batch, made smaller where so many replicas share the rows that each would take few steps. */
export function defaultBatchSize(defaults: NetworkDefaults, rows: number, replicas: number): number {
  if (replicas === 1) return defaults.batchSize;
  return Math.min(defaults.batchSize, Math.max(LEAST_BATCH, Math.ceil(rows / replicas / LEAST_STEPS_PER_EPOCH)));
}

/**
 * More rows in a step of all replicas mean fewer steps, so the rate must grow. It grows with their square root: a
 * replica steps on its own small batch between syncs, and a rate in proportion makes those steps unstable.
 */
export function defaultLearningRate(defaults: NetworkDefaults, optimizer: OptimizerSpec["name"], rowsPerStep: number) {
  const scale = Math.min(rowsPerStep / defaults.batchSize, defaults.maxRateScale);
  return Number((usualRate(defaults, optimizer) * Math.sqrt(scale)).toPrecision(3));
}

/** The fewest steps that take several times longer than a sync, evened out over an epoch and at most one epoch. */
function defaultFrequency({ layout, state, schedule }: Recipe): number {
  // The backward pass costs about two forward passes.
  const step = STEP_SECONDS + (3 * layout.flopsPerRow * schedule.spec.batchSize) / FLOPS_PER_SECOND;
  const sync = SYNC_SECONDS + Math.max(2, schedule.spec.replicas) * 4 * lengthOf(state) * SYNC_SECONDS_PER_BYTE;
  const rounds = Math.max(1, Math.floor((schedule.stepsPerEpoch * step) / (COMPUTING_PER_SYNC * sync)));
  return Math.ceil(schedule.stepsPerEpoch / rounds);
}
