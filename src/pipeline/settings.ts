import { availableParallelism } from "node:os";
import { InputError } from "../errors.js";
import { buildNetwork } from "../networks/registry.js";
import { settingOptions, type SettingOptions } from "../options/groups.js";
import { pick } from "../options/parse.js";
import type { Problem } from "../tasks/task.js";
import { defaultBatchSize, defaultLearningRate, defaultReplicas } from "../training/defaults.js";
import { blockRowsOf } from "../training/examples.js";
import { defaultFrequency } from "../training/frequency.js";
import { planOf, type Plan, type Recipe } from "../training/recipe.js";
import { STRATEGIES } from "../training/strategies/registry.js";

/** A training with nothing left to choose. */
export interface Settings {
  options: SettingOptions & { patience: number; averagingFrequency: number };
  plan: Plan;
}

/** Fills in the options that depend on the task, the data or the machine. */
export function resolveSettings(problem: Problem, given: SettingOptions & { workers?: number | undefined }): Settings {
  const { defaults } = problem;
  const rows = problem.splits.train.examples.count;
  const { epochs = defaults.epochs, optimizer = defaults.optimizer } = given;
  const { weightDecay = defaults.weightDecay, schedule = defaults.schedule, patience = defaults.patience } = given;
  const workers = given.workers || availableParallelism();
  const replicas = given.replicas ?? defaultReplicas(rows, given.batchSize ?? defaults.batchSize, workers);
  const active = Math.min(replicas, rows);
  const batchSize = given.batchSize ?? defaultBatchSize(defaults, rows, active);
  const learningRate = given.learningRate ?? defaultLearningRate(defaults, optimizer, active * batchSize);
  const warmup = given.warmup ?? (given.learningRate === undefined ? defaults.warmup : 0);

  const { exchange } = STRATEGIES[given.strategy];
  if (exchange === "gradients" && (given.resetOptimizer || (given.averagingFrequency ?? 1) > 1)) {
    throw new InputError(
      `--strategy ${given.strategy} syncs at every step with one optimizer. Leave out --averaging-frequency and --reset-optimizer.`,
    );
  }
  const blockRows = blockRowsOf(buildNetwork(problem.network));
  const recipeFor = (frequency: number): Recipe => ({
    network: problem.network,
    optimizer: { name: optimizer, momentum: given.momentum, weightDecay },
    schedule: {
      seed: given.seed,
      rows,
      replicas: active,
      batchSize,
      epochs,
      frequency,
      blockRows,
      learningRate,
      decay: schedule,
      warmup,
    },
    exchange,
    resetsOptimizer: given.resetOptimizer,
    transfer: given.transfer,
  });
  const averagingFrequency =
    exchange === "gradients" ? 1 : (given.averagingFrequency ?? defaultFrequency(planOf(recipeFor(1))));
  const chosen = {
    epochs,
    batchSize,
    optimizer,
    learningRate,
    weightDecay,
    schedule,
    warmup,
    patience,
    replicas,
    averagingFrequency,
  };
  return {
    options: { ...pick(settingOptions, given), ...problem.resolved, ...chosen },
    plan: planOf(recipeFor(averagingFrequency)),
  };
}
