import { SPLITS, type Split } from "../data/dataset.js";
import type { RunMetrics } from "../runs/records.js";
import type { Task } from "../runs/task.js";

export interface Headline {
  split: Split;
  examples: number;
  /** The task's figures. The loss comes last, so that the first is the one to lead with. */
  figures: { name: string; value: number }[];
}

/** Each split's figures, the test's first. */
export function headlinesOf(task: Task, { splits }: RunMetrics): Headline[] {
  return SPLITS.toReversed().flatMap((split) => {
    const scores = splits[split];
    if (!scores) return [];
    const figures = Object.entries(task.headline(scores))
      .map(([name, value]) => ({ name, value }))
      .sort((a, b) => Number(a.name === "loss") - Number(b.name === "loss"));
    return [{ split, examples: scores.examples, figures }];
  });
}
