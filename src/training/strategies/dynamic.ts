import type { StrategyDefinition } from "./strategy.js";

// While it calibrates, `auto` syncs at this interval; afterwards syncs are about as far apart, or further as drift slows.
const CALIBRATION_ROUNDS = 6;

/** Averages only when a replica has moved further than the threshold from the last global model (Kamp et al. 2018). */
export const dynamic: StrategyDefinition = {
  exchange: "state",
  create({ threshold: given, distance, rounds, warmupRounds }) {
    let threshold = given === "auto" ? undefined : given;
    const interval = Math.min(CALIBRATION_ROUNDS, Math.ceil(rounds / 4));
    // Drift is unusually fast straight after the start and unusually slow during warm-up, so neither is measured.
    const firstTypicalRound = Math.max(1, warmupRounds);
    return {
      send: distance,
      get threshold() {
        return threshold;
      },
      shouldSync(round, divergence) {
        if (threshold !== undefined) return divergence > threshold;
        if (round % interval !== 0) return false;
        if (round - interval >= firstTypicalRound) threshold = divergence;
        return true;
      },
    };
  },
};
