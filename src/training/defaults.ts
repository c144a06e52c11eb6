import type { OptimizerSpec } from "../networks/optimizers.js";
import type { ScheduleSpec } from "./schedule.js";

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

// With fewer steps than this in a replica's epoch, a run is over before it has converged.
const LEAST_STEPS_PER_EPOCH = 8;
const LEAST_BATCH = 8;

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
  return Number((defaults.learningRate[optimizer] * Math.sqrt(scale)).toPrecision(3));
}
