import type { StrategyDefinition } from "./strategy.js";

// While it calibrates, `auto` syncs at this interval, and the drift over one interval becomes the threshold.
const CALIBRATION_ROUNDS = 6;
// Drift slows as training converges and may never reach the threshold again, so `auto` also syncs after this many intervals.
const MOST_INTERVALS = 1.5;

/** Averages only when a replica has moved further than the threshold from the last global model (Kamp et al. 2018). */
export const dynamic: StrategyDefinition = {
  exchange: "state",
  create({ threshold: given, calibrated, distance, rounds, warmupRounds }) {
    let threshold = given === "auto" ? calibrated : given;
    const interval = Math.min(CALIBRATION_ROUNDS, Math.ceil(rounds / 4));
    // Drift is unusually fast straight after the start and unusually slow during warm-up, so neither is measured.
    const firstTypicalRound = Math.max(1, warmupRounds);
    return {
      send: distance,
      get threshold() {
        return threshold;
      },
      shouldSync({ round, lastSync, divergence }) {
        if (given !== "auto") return divergence > given;
        if (threshold !== undefined) return divergence > threshold || round - lastSync >= MOST_INTERVALS * interval;
        if (round - lastSync < interval) return false;
        if (lastSync >= firstTypicalRound) threshold = divergence;
        return true;
      },
    };
  },
};
