import type { StrategyDefinition } from "./strategy.js";

/** Averages after every round, as DL4J's parameter averaging does. */
export const periodic: StrategyDefinition = {
  exchange: "state",
  create: () => ({ send: "state", shouldSync: () => true }),
};
