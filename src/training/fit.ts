import { type Split, SPLITS } from "../data/dataset.js";
import { InputError } from "../errors.js";
import type { Context } from "../executors/executor.js";
import { type Checkpoint, type CheckpointWriter, firstCheckpoint, type TimeSpent } from "./checkpoint.js";
import { Merger } from "./global-model.js";
import { Journal } from "./journal.js";
import { DivergenceError, syncsOf } from "./loop.js";
import type { Problem, Scorer } from "./problem.js";
import { usualRate } from "./problem.js";
import type { Recipe } from "./recipe.js";
import { ReplicaSet } from "./replica-set.js";
import { type EncodedModel, modelOf, progressOver, score, spreadOver } from "./scoring.js";

export interface TrainingSummary {
  replicas: number;
  /** Epochs trained: fewer than asked for after an early stop. */
  epochs: number;
  rounds: number;
  syncs: number;
  bytesExchanged: number;
  /** Rows trained on, over all epochs. */
  examples: number;
  /** The sum of `time`. */
  seconds: number;
  time: TimeSpent;
  strategy: string;
  averagingFrequency: number;
  /** The threshold of `dynamic`, as given or as calibrated. */
  threshold?: number | undefined;
  /** The epoch of the model that was kept. */
  bestEpoch: number;
  stoppedEarly: boolean;
}

export type Scorers = Partial<Record<Split, Scorer>>;

export interface Fitted {
  weights: Float32Array;
  summary: TrainingSummary;
  /** Scores those of the splits that exist, by default with the kept model. */
  score: (splits?: readonly Split[], modelFor?: (split: Split) => EncodedModel) => Promise<Scorers>;
}

interface Hooks {
  resumeFrom?: Checkpoint | undefined;
  /** Weights to begin with, in place of the network's initial ones. */
  startFrom?: Float32Array | undefined;
  checkpoints?: CheckpointWriter;
  /** Asked after each sync; ends a trial early. */
  isEnough?: () => boolean;
}

/** Trains a problem, and keeps the model that validated best, or the last where there is no validation split. */
export async function fit(problem: Problem, recipe: Recipe, context: Context, hooks: Hooks = {}): Promise<Fitted> {
  const { network, constants, splits } = problem;
  const { executor, monitor } = context;
  const replicas = new ReplicaSet(recipe, { examples: splits.train.examples, constants }, executor);
  // Made once, so that workers find the same rows in their caches every time.
  const blocks = {
    train: replicas.blocks.flat(),
    validation: splits.validation && spreadOver(replicas.blocks.length, splits.validation, network),
    test: splits.test && spreadOver(replicas.blocks.length, splits.test, network),
  };
  const keepsLast =
    problem.defaults.keepsLast && recipe.options.patience === 0 && recipe.options.schedule !== "constant";
  const validate = async (weights: Float32Array, round: number) => {
    const model = modelOf(problem, recipe.layout, weights);
    const { scores, merit } = (
      await score(model, splits.validation!.scorer(true), blocks.validation!, executor)
    ).validation();
    return { scores, merit: keepsLast ? [round, ...merit] : merit };
  };

  const merger = new Merger(recipe);
  const first = firstCheckpoint(merger.initial(hooks.startFrom));
  let latest = hooks.resumeFrom ?? first;
  if (latest.model.state.length !== first.model.state.length)
    throw new InputError(
      "The run's checkpoint is that of another network. Use --force in place of --resume to start again.",
    );
  const journal = new Journal(recipe, latest, context);
  const parts = {
    replicas: journal.timedReplicas(replicas),
    merge: journal.timed("averaging", merger.merge.bind(merger)),
    validate: splits.validation && journal.timed("validating", validate),
    journal,
  };
  try {
    for await (latest of syncsOf(recipe, latest, parts)) {
      hooks.checkpoints?.offer(latest);
      if (hooks.isEnough?.()) break;
    }
  } catch (error) {
    if (!(error instanceof DivergenceError)) throw error;
    // The rounds before a divergence may be finite and still ruined, so none of them is kept.
    latest = { ...firstCheckpoint(merger.initial()), diverged: true };
    const { learningRate, optimizer } = recipe.options;
    const advised = Number(Math.min(learningRate / 10, usualRate(problem.defaults, optimizer)).toPrecision(2));
    throw new DivergenceError(
      `${error.message}: the learning rate (${learningRate}) is probably too high. To train again from the start, give --resume --learning-rate ${advised}.`,
    );
  } finally {
    await merger.release();
    await hooks.checkpoints?.save(latest);
  }

  const weights = latest.bestWeights ?? latest.model.state.slice(0, recipe.layout.weightCount);
  return {
    weights,
    summary: summarize(latest, recipe),
    async score(wanted = SPLITS, modelFor = () => modelOf(problem, recipe.layout, weights)) {
      const present = wanted.filter((split) => splits[split]);
      const onRows = progressOver(
        present.map((split) => splits[split]!),
        monitor,
      );
      const scorers: Scorers = {};
      for (const split of present)
        scorers[split] = await score(modelFor(split), splits[split]!.scorer(), blocks[split]!, executor, onRows);
      return scorers;
    },
  };
}

function summarize(last: Checkpoint, { options, schedule }: Recipe): TrainingSummary {
  const { round, syncs, bytesExchanged, examples, time, threshold } = last;
  return {
    replicas: options.replicas,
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
