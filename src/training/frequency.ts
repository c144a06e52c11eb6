import { lengthOf } from "../networks/layout.js";
import type { Plan } from "./recipe.js";

// A fixed model of a CPU core and a queue, never a measurement: the frequency decides the weights, so it must not
// vary with the machine, the executor or the load.
const FLOPS_PER_SECOND = 60e9;
const STEP_SECONDS = 50e-6;
const SYNC_SECONDS = 5e-3;
const SYNC_SECONDS_PER_BYTE = 15e-9;
const COMPUTING_PER_SYNC = 8;

/** The fewest steps that take several times longer than a sync, evened out over an epoch and at most one epoch. */
export function defaultFrequency({ layout, state, schedule }: Plan): number {
  // The backward pass costs about two forward passes.
  const step = STEP_SECONDS + (3 * layout.flopsPerRow * schedule.spec.batchSize) / FLOPS_PER_SECOND;
  const sync = SYNC_SECONDS + 4 * lengthOf(state) * SYNC_SECONDS_PER_BYTE;
  const rounds = Math.max(1, Math.floor((schedule.stepsPerEpoch * step) / (COMPUTING_PER_SYNC * sync)));
  return Math.ceil(schedule.stepsPerEpoch / rounds);
}
