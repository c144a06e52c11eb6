import type { StrategyDefinition } from "./strategy.js";

/** Averages only at the end: the baseline that the other strategies must beat. */
export const once: StrategyDefinition = {
  exchange: "state",
  create: () => ({ send: "nothing", shouldSync: () => false }),
};
