import { dynamic } from "./dynamic.js";
import { gradient } from "./gradient.js";
import { once } from "./once.js";
import { periodic } from "./periodic.js";

export const STRATEGIES = { periodic, dynamic, gradient, once };

export type StrategyName = keyof typeof STRATEGIES;

export const STRATEGY_NAMES = Object.keys(STRATEGIES) as [StrategyName, ...StrategyName[]];
