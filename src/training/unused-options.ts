import type { Split } from "../data/dataset.js";
import type { SplitChoice } from "../data/splits/stored-splits.js";
import type { Notice } from "../events.js";
import { omit, pick, spelled } from "../options.js";
import type { RecipeOptions } from "./options.js";
import { recipeOptions } from "./options.js";
import type { Problem, Solvable } from "./problem.js";

type Options = RecipeOptions & SplitChoice & { search: boolean };

/** A notice for each of the `given` options that does nothing in this training. */
export function unusedOptions(
  given: object,
  options: Options,
  problem: Problem | Solvable,
  examples: readonly { split: Split }[],
): Notice[] {
  const { defaults, splits, searchable } = problem as Partial<Problem> & Pick<Problem, "splits">;
  const { optimizer = defaults?.optimizer, strategy } = options;
  const stepless = Object.keys("solve" in problem ? omit({ seed: true }, recipeOptions) : {}).map((name) => [
    name,
    "this task takes no training steps",
  ]);
  const isRare = strategy === "once" && "--strategy once validates only at the end";
  const unvalidated = splits.validation ? isRare : "there is no validation split";
  const owned = (split: "validation" | "test") =>
    examples.some((example) => example.split === split) && `the data has a ${split} split of its own`;
  const reasons = {
    validation: owned("validation"),
    test: owned("test"),
    groupBy: !splits.train.stored && "this task is not split by examples",
    momentum: optimizer !== "nesterov" && `it is for --optimizer nesterov, and this run uses ${optimizer}`,
    resetOptimizer: options.resetOptimizer && optimizer === "sgd" && "--optimizer sgd has no state to reset",
    threshold:
      strategy !== "dynamic" && "it says when --strategy dynamic averages the replicas, and is no decision threshold",
    distance: strategy !== "dynamic" && "it is for --strategy dynamic",
    outerOptimizer: options.outerMomentum === 0 && "it is the form of --outer-momentum, which is 0",
    patience: options.patience !== 0 && unvalidated,
    evalEvery: unvalidated,
    search: !options.search && !searchable?.preparations && "only heads are searched",
    ...(Object.fromEntries(stepless) as object),
  };
  return Object.entries(pick(given, reasons)).flatMap(([name, reason]) => {
    const message = `${spelled(name, options[name as keyof Options])} has no effect: ${String(reason)}.`;
    return reason ? { code: "unused-option", message } : [];
  });
}
