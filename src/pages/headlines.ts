import { type Split, SPLITS } from "../data/dataset.js";
import { isBounded, leastOf } from "../figures.js";
import type { RunMetrics } from "../runs/records.js";
import { linesBySplit } from "../runs/results.js";
import type { Task } from "../runs/task.js";
import { bootstrapMargin } from "../statistics/bootstrap.js";
import type { Decision } from "../statistics/decision.js";
import { type Interval, wilsonInterval } from "../statistics/intervals.js";

export interface Headline {
  split: Split;
  examples: number;
  /** The task's figures. The loss comes last, so that the first is the one to lead with. */
  figures: { name: string; value: number }[];
  /** Of the first figure. */
  interval?: Interval | undefined;
  trivial?: { answer: string; figures: Record<string, number> } | undefined;
  decision?: Decision | undefined;
}

/** Each split's figures, the test's first. */
export function headlinesOf(task: Task, { splits }: RunMetrics): Headline[] {
  return SPLITS.toReversed().flatMap((split) => {
    const scores = splits[split];
    if (!scores) return [];
    const figures = Object.entries(task.headline(scores))
      .map(([name, value]) => ({ name, value }))
      .sort((a, b) => Number(a.name === "loss") - Number(b.name === "loss"));
    return [{ split, examples: scores.examples, figures, trivial: task.trivial?.(scores), decision: scores.decision }];
  });
}

/** With their intervals: Wilson's for an accuracy, and else the bootstrap's on the held-out lines of `predictions.csv`. */
export async function headlinesIn(folder: string, task: Task, metrics: RunMetrics): Promise<Headline[]> {
  const headlines = headlinesOf(task, metrics);
  if (headlines[0]!.figures[0]!.name === "accuracy")
    return headlines.map((one) => ({ ...one, interval: wilsonInterval(one.figures[0]!.value, one.examples) }));
  const lines = await linesBySplit(folder, ["test", "validation"]);
  return headlines.map((one) => {
    const [own = [], { name, value }] = [lines.get(one.split), one.figures[0]!];
    const evidence = own.length > 0 ? task.evidence?.(own, metrics.classes) : undefined;
    if (!evidence) return one;
    const drawn = bootstrapMargin(
      evidence.examples.map(({ path, unit = path }) => unit),
      (counts) => evidence.score(counts),
    );
    // The evidence may have the figure in other units. And a few flawless examples show no spread, yet prove little.
    const scaled = drawn * (value / evidence.score(new Uint32Array(evidence.examples.length).fill(1)) || 1);
    const margin = evidence.isStepwise ? Math.max(scaled, Math.min(1, 3 / one.examples)) : scaled;
    const interval: Interval = [
      Math.max(leastOf(name), value - margin),
      Math.min(isBounded(name) ? 1 : Infinity, value + margin),
    ];
    return interval.every(Number.isFinite) ? { ...one, interval } : one;
  });
}
