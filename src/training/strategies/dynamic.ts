import type { StrategyDefinition } from "./strategy.js";

// `auto` lets the replicas drift for this many rounds, and takes the distance that they reach as the threshold.
const CALIBRATION_ROUNDS = 8;

/** Averages only when a replica has moved further than the threshold from the last global model (Kamp et al. 2018). */
export const dynamic: StrategyDefinition = {
  exchange: "state",
  create(settings) {
    let threshold = settings.threshold === "auto" ? undefined : settings.threshold;
    const calibrationRounds = Math.min(CALIBRATION_ROUNDS, Math.ceil(settings.rounds / 5));
    return {
      send: settings.distance,
      get threshold() {
        return threshold;
      },
      shouldSync(round, divergence) {
        if (threshold !== undefined) return divergence > threshold;
        if (round < calibrationRounds) return false;
        threshold = divergence;
        return true;
      },
    };
  },
};
