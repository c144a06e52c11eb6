import { SPLITS, type Split } from "../datasets/dataset.js";
import type { Executor } from "../executors/executor.js";
import { encodeModelFile } from "../networks/model.js";
import { buildNetwork, type NetworkSpec } from "../networks/registry.js";
import type { TrainingSummary } from "../runs/records.js";
import type { Context, Problem, ScoredSplit, Scorer, SplitScores } from "../tasks/task.js";
import type { Checkpoint } from "../training/checkpoint.js";
import { Coordinator, type Training } from "../training/coordinator.js";
import { blockRowsOf, blocksOf, type Block } from "../training/examples.js";
import { ReplicaSet } from "../training/replica-set.js";
import { predictBlocks } from "../training/scoring.js";
import type { Settings } from "./settings.js";

interface Model {
  network: NetworkSpec;
  modelFile: Uint8Array;
}

export interface Fitted {
  modelFile: Uint8Array;
  summary: TrainingSummary;
  /** Scores the kept model on those of the splits that exist. */
  score(splits?: readonly Split[]): Promise<Partial<Record<Split, Scorer<SplitScores>>>>;
}

/** Trains a problem, and keeps the model that validated best, or the last where there is no validation split. */
export async function fit(
  problem: Problem,
  { options, plan }: Settings,
  { executor, monitor }: Context,
  hooks: Pick<Training, "resumeFrom" | "checkpoints" | "isEnough"> = {},
): Promise<Fitted> {
  const { network, constants, splits } = problem;
  const replicas = new ReplicaSet(plan, { examples: splits.train.examples, constants }, executor);
  const slots = plan.recipe.schedule.replicas;
  // Made once, so that workers find the same rows in their caches every time.
  const blocks = {
    train: replicas.blocks.flat(),
    validation: splits.validation && spreadOver(slots, splits.validation, network),
    test: splits.test && spreadOver(slots, splits.test, network),
  };
  const modelOf = (weights: Float32Array) => ({ network, modelFile: encodeModelFile(plan.layout, weights, constants) });
  const validate = async (weights: Float32Array) =>
    (await score(modelOf(weights), splits.validation!, blocks.validation!, executor)).finish("sklearn");

  const { strategy, distance, evalEvery, patience } = options;
  const outer = {
    learningRate: options.outerLearningRate,
    momentum: options.outerMomentum,
    nesterov: options.outerOptimizer === "nesterov",
  };
  const threshold = options.threshold === "Infinity" ? Infinity : options.threshold;
  const training = { plan, replicas, strategy, threshold, distance, outer, evalEvery, patience, ...hooks };
  const last = await new Coordinator({ ...training, validate: splits.validation && validate }, executor, monitor).run();

  const model = modelOf(last.bestWeights ?? last.model.state);
  return {
    modelFile: model.modelFile,
    summary: summarize(last, { options, plan }),
    async score(wanted = SPLITS) {
      const present = wanted.filter((split) => splits[split]);
      const onRows = progressOver(
        present.map((split) => splits[split]!),
        monitor,
      );
      const scorers: Partial<Record<Split, Scorer<SplitScores>>> = {};
      for (const split of present)
        scorers[split] = await score(model, splits[split]!, blocks[split]!, executor, onRows);
      return scorers;
    },
  };
}

/** Scores a finished model on one split. */
export function scoreSplit(model: Model, split: ScoredSplit, { executor, monitor }: Context) {
  const blocks = spreadOver(Math.max(1, executor.threads), split, model.network);
  return score(model, split, blocks, executor, progressOver([split], monitor));
}

function spreadOver(slots: number, { examples }: ScoredSplit, network: NetworkSpec): Block[] {
  const built = buildNetwork(network);
  const batches = Math.ceil(examples.count / slots / built.inferenceBatch);
  const blockRows = Math.min(blockRowsOf(built), batches * built.inferenceBatch);
  const rows = Uint32Array.from({ length: examples.count }, (_, row) => row);
  return blocksOf(examples, rows, blockRows, (block) => block % slots);
}

async function score(
  model: Model,
  split: ScoredSplit,
  blocks: Block[],
  executor: Executor,
  onRows?: (count: number) => void,
) {
  const scorer = split.scorer();
  for await (const { rows, predictions } of predictBlocks(model, blocks, executor)) {
    scorer.add(rows, predictions);
    onRows?.(rows.length);
  }
  return scorer;
}

function progressOver(splits: readonly ScoredSplit[], monitor: Context["monitor"]): (count: number) => void {
  const total = splits.reduce((sum, { examples }) => sum + examples.count, 0);
  let done = 0;
  return (count) => monitor.emit({ type: "progress", stage: "evaluate", done: (done += count), total, unit: "rows" });
}

function summarize(last: Checkpoint, { options, plan: { schedule } }: Settings): TrainingSummary {
  const { round, syncs, bytesExchanged, examples, time, threshold } = last;
  return {
    replicas: options.replicas ?? schedule.spec.replicas,
    epochs: schedule.epochsAfter(round),
    rounds: round,
    syncs,
    bytesExchanged,
    examples,
    seconds: Object.values(time).reduce((sum, seconds) => sum + seconds, 0),
    time,
    strategy: options.strategy,
    averagingFrequency: Math.min(options.averagingFrequency, schedule.stepsPerEpoch),
    threshold,
    bestEpoch: schedule.epochsAfter(last.best?.round ?? round),
    stoppedEarly: round < schedule.rounds,
  };
}
