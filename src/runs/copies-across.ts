import type { Context } from "../executors/executor.js";
import { score } from "../figures.js";
import type { MetricRules, Problem } from "../training/problem.js";
import { scoreSplit } from "../training/scoring.js";
import { counted } from "../wording.js";
import type { TrainedModel } from "./model/trained-model.js";
import type { RunMetrics } from "./records.js";
import type { Task } from "./task.js";

const MOST_PAIRS = 24;

/** Finds the held-out examples that have a copy in training, and scores their splits again without them. */
export async function copiesAcross(
  { splits }: Problem,
  trained: {
    task: Task;
    model: Pick<TrainedModel, "network" | "file">;
    scores: RunMetrics["splits"];
    rules: MetricRules;
  },
  context: Context,
): Promise<RunMetrics["copies"]> {
  const { task, model, scores, rules } = trained;
  const originals = new Map(splits.train.stored?.examples.map(({ copyOf, key, path }) => [copyOf ?? key, path]));
  let found: RunMetrics["copies"];
  for (const split of ["test", "validation"] as const) {
    const { stored } = splits[split] ?? {};
    const copies = stored?.examples.filter(({ copyOf, key }) => originals.has(copyOf ?? key));
    if (!stored || !copies?.length) continue;
    const rest = stored.examples.filter(({ copyOf, key }) => !originals.has(copyOf ?? key));
    const scorer = rest.length > 0 ? await scoreSplit(model, stored.subset(rest), context) : undefined;
    const without = scorer ? task.headline(scorer.metrics(rules, Infinity)) : null;
    const step = Math.ceil(copies.length / MOST_PAIRS);
    const pairs = copies
      .filter((_, at) => at % step === 0)
      .map(({ path, copyOf, key }): [string, string] => [path, originals.get(copyOf ?? key)!]);
    found = { ...found, [split]: { count: copies.length, pairs, without } };

    const [name, all] = Object.entries(task.headline(scores[split]!)).find(([name]) => name !== "loss")!;
    const effect = without
      ? `Without them, its ${name} is ${score(name, without[name]!)}; with them, ${score(name, all)}.`
      : "Its scores say nothing about new data.";
    const message = `Of the ${split} split's ${counted(stored.examples.length, "example")}, ${counted(copies.length, "is a copy or near-copy", "are copies or near-copies")} of training examples, such as ${pairs[0]!.join(" of ")}. ${effect}`;
    context.monitor.emit({ type: "notice", code: "near-copies-across-splits", message });
  }
  return found;
}
