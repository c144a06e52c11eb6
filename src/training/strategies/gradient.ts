import type { StrategyDefinition } from "./strategy.js";

/** Averages gradients at every step and applies the optimizer once, like one replica with a larger batch. */
export const gradient: StrategyDefinition = {
  exchange: "gradients",
  create: () => ({ send: "state", shouldSync: () => true }),
};
