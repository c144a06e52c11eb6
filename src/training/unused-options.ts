import type { Notice } from "../events.js";
import { pick, spelled } from "../options.js";
import type { RecipeOptions } from "./options.js";
import type { Problem } from "./problem.js";

type Options = RecipeOptions & { search: boolean };

/** A notice for each of the `given` options that does nothing in this training. */
export function unusedOptions(given: object, options: Options, { defaults, splits, searchable }: Problem): Notice[] {
  const { optimizer = defaults.optimizer, strategy } = options;
  const isRare = strategy === "once" && "--strategy once validates only at the end";
  const unvalidated = splits.validation ? isRare : "there is no validation split";
  const reasons = {
    momentum: optimizer !== "nesterov" && `it is for --optimizer nesterov, and this run uses ${optimizer}`,
    resetOptimizer: options.resetOptimizer && optimizer === "sgd" && "--optimizer sgd has no state to reset",
    threshold:
      strategy !== "dynamic" && "it says when --strategy dynamic averages the replicas, and is no decision threshold",
    distance: strategy !== "dynamic" && "it is for --strategy dynamic",
    outerOptimizer: options.outerMomentum === 0 && "it is the form of --outer-momentum, which is 0",
    patience: options.patience !== 0 && unvalidated,
    evalEvery: unvalidated,
    search: !options.search && !searchable?.preparations && "only heads are searched",
  };
  return Object.entries(pick(given, reasons)).flatMap(([name, reason]) => {
    const message = `${spelled(name, options[name as keyof Options])} has no effect: ${String(reason)}.`;
    return reason ? { code: "unused-option", message } : [];
  });
}
