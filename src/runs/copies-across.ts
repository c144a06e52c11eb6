import type { Split } from "../data/dataset.js";
import { evenSample } from "../data/sample.js";
import type { StoredExample } from "../data/store/manifest.js";
import type { Context } from "../executors/executor.js";
import { score } from "../figures.js";
import type { MetricRules, ScoredSplit } from "../training/problem.js";
import { type EncodedModel, scoreSplit } from "../training/scoring.js";
import { counted } from "../wording.js";
import type { RunMetrics } from "./records.js";
import type { Task } from "./task.js";

const MOST_PAIRS = 24;

/** The path of the training example that a held-out one is a copy of. */
export type OriginalOf = (example: StoredExample) => string | undefined;

/** It knows only the examples of `heldOut`, which are far fewer. */
export function originalsAmong(
  training: readonly StoredExample[],
  ...heldOut: (ScoredSplit | undefined)[]
): OriginalOf {
  const paths = new Map<string, string | undefined>();
  for (const split of heldOut)
    for (const { copyOf, key } of split?.stored?.examples ?? []) paths.set(copyOf ?? key, undefined);
  for (const { copyOf, key, path } of training) if (paths.has(copyOf ?? key)) paths.set(copyOf ?? key, path);
  return ({ copyOf, key }) => paths.get(copyOf ?? key);
}

/** A held-out split, with the model that was scored on it. */
interface Side {
  split: ScoredSplit | undefined;
  model: EncodedModel;
  originalOf: OriginalOf;
}

interface Scored {
  task: Task;
  scores: RunMetrics["splits"];
  rules: MetricRules;
}

/** Finds the held-out examples that have a copy in training, and scores their splits again without them. */
export async function copiesAcross(
  sides: Partial<Record<Split, Side>>,
  { task, scores, rules }: Scored,
  context: Context,
): Promise<Pick<RunMetrics, "copies">> {
  const found: Pick<RunMetrics, "copies"> = {};
  for (const split of ["test", "validation"] as const) {
    const stored = sides[split]?.split?.stored;
    if (!stored) continue;
    const { model, originalOf } = sides[split]!;
    const copies = stored.examples.filter(originalOf);
    if (copies.length === 0) continue;
    const rest = stored.examples.filter((example) => !originalOf(example));
    const ofRest = rest.length > 0 && (await scoreSplit(model, stored.subset(rest), context)).metrics(rules, Infinity);
    const without = ofRest ? task.headline(ofRest) : null;
    const pairs = evenSample(copies, MOST_PAIRS).map((copy): [string, string] => [copy.path, originalOf(copy)!]);
    const accuracyWithout = (ofRest ? task.accuracy?.(ofRest) : undefined) ?? null;
    found.copies = {
      ...found.copies,
      [split]: {
        count: copies.length,
        pairs,
        without,
        accuracyWithout,
        ...(ofRest && split === "test" && { scoresWithout: ofRest }),
      },
    };

    const [name, all] = Object.entries(task.headline(scores[split]!)).find(([name]) => name !== "loss")!;
    const effect = without
      ? `Without them, its ${name} is ${score(name, without[name])}; with them, ${score(name, all)}.`
      : "Its scores say nothing about new data.";
    const message = `Of the ${split} split's ${counted(stored.examples.length, "example")}, ${counted(copies.length, "is a copy or near-copy", "are copies or near-copies")} of training examples, such as ${pairs[0]!.join(" of ")}. ${effect}`;
    context.monitor.emit({ type: "notice", code: "near-copies-across-splits", message });
  }
  return found;
}
