import type { OptimizerSpec } from "../networks/optimizers.js";
import type { ScheduleSpec } from "./schedule.js";

/** How a network is trained where the user does not say. */
export interface NetworkDefaults {
  epochs: number;
  batchSize: number;
  optimizer: OptimizerSpec["name"];
  /** For one replica. */
  learningRate: Record<OptimizerSpec["name"], number>;
  /** The most that the rate is multiplied by for many replicas: beyond it, single steps become unstable. */
  maxRateScale: number;
  weightDecay: number;
  schedule: ScheduleSpec["decay"];
  warmup: number;
  patience: number;
}

/**
 * With n replicas each takes 1/n of the steps, and averaging does not add their progress up. So SGD's rate grows
 * with n (Goyal et al. 2017), and Adam's, whose steps are normalized, with its square root.
 */
export function defaultLearningRate(defaults: NetworkDefaults, optimizer: OptimizerSpec["name"], replicas: number) {
  const scale = Math.min(replicas, defaults.maxRateScale);
  return Number((defaults.learningRate[optimizer] * (optimizer === "adam" ? Math.sqrt(scale) : scale)).toPrecision(3));
}
