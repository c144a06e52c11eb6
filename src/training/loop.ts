import { HeadstartError } from "../errors.js";
import { isAllFinite } from "./average.js";
import type { Checkpoint } from "./checkpoint.js";
import type { Merger } from "./global-model.js";
import type { Journal } from "./journal.js";
import type { Validation } from "./problem.js";
import type { Recipe } from "./recipe.js";
import type { ReplicaSet, Report } from "./replica-set.js";
import { STRATEGIES } from "./strategies/registry.js";

export interface LoopParts {
  replicas: Pick<ReplicaSet, "restartFrom" | "advance" | "collect">;
  merge: Merger["merge"];
  /** Absent where there is no validation split. */
  validate: ((weights: Float32Array, round: number) => Promise<Validation>) | undefined;
  journal: Journal;
}

/** A loss, a weight or a score has grown beyond all use. */
export class DivergenceError extends HeadstartError {}

/**
 * Advances the replicas round by round, averages them when the strategy says so, and yields the checkpoint of each
 * sync. It knows nothing of the task, the network or where the workers are.
 */
export async function* syncsOf(recipe: Recipe, start: Checkpoint, parts: LoopParts): AsyncGenerator<Checkpoint> {
  const { replicas, merge, journal } = parts;
  const { rounds } = recipe.schedule;
  const strategy = strategyOf(recipe, start);
  const patience = recipe.options.patience || Infinity;
  let latest = start;

  replicas.restartFrom(latest.round, latest.model.state);
  for (let round = latest.round + 1; round <= rounds && latest.stale < patience; round++) {
    const reports = await replicas.advance(round, round === rounds ? "state" : strategy.send);
    if (!reports.every(isSound)) throw diverged(recipe, round);
    const divergence = reports.reduce((largest, { distance }) => Math.max(largest, distance), 0);
    const isSync = round === rounds || strategy.shouldSync({ round, lastSync: latest.round, divergence });
    journal.roundEnded({ round, reports, isSync, divergence, strategy });
    if (!isSync) continue;

    const model = await merge(latest.model, round, await replicas.collect(round));
    if (!isAllFinite(model.state)) throw diverged(recipe, round);
    replicas.restartFrom(round, model.state);
    const judged = await judge(recipe, latest, round, model.state, parts);
    yield (latest = { ...latest, ...judged, ...journal.totals(), model, round, syncs: latest.syncs + 1 });
  }
}

// Above this a model is ruined, although its loss may stay finite to the end.
const HOPELESS_LOSS = 1e6;

function isSound({ loss, examples, distance }: Report): boolean {
  return loss <= HOPELESS_LOSS * examples && Number.isFinite(distance);
}

function strategyOf({ options, schedule: { rounds } }: Recipe, { threshold: calibrated }: Checkpoint) {
  const threshold = options.threshold === "Infinity" ? Infinity : options.threshold;
  const warmupRounds = Math.round(options.warmup * rounds);
  const { distance } = options;
  return STRATEGIES[options.strategy].create({ threshold, calibrated, distance, rounds, warmupRounds });
}

/** Validates at the first sync after every `evalEvery` epochs, and at the end. Gives what that changes in a checkpoint. */
async function judge(recipe: Recipe, latest: Checkpoint, round: number, state: Float32Array, parts: LoopParts) {
  const { schedule, layout, options } = recipe;
  const period = (after: number) => Math.floor(schedule.epochsAfter(after) / options.evalEvery);
  if (!parts.validate || (period(round) === period(latest.round) && round < schedule.rounds)) return {};

  const weights = state.slice(0, layout.weightCount);
  const { scores, merit } = await parts.validate(weights, round);
  if (!merit.every(Number.isFinite)) throw diverged(recipe, round);
  const isBest = !latest.best || isBetter(merit, latest.best.merit);
  parts.journal.validated(round, scores, isBest);
  return isBest ? { best: { round, merit }, bestWeights: weights, stale: 0 } : { stale: latest.stale + 1 };
}

function isBetter(merit: readonly number[], rival: readonly number[]): boolean {
  const deciding = merit.findIndex((value, index) => value !== rival[index]);
  return deciding >= 0 && merit[deciding]! > rival[deciding]!;
}

function diverged({ schedule }: Recipe, round: number): DivergenceError {
  return new DivergenceError(
    `In epoch ${schedule.round(round).epoch + 1} the loss is in the millions, or no longer finite`,
  );
}
