import { SPLITS, type Split } from "../datasets/dataset.js";
import type { Metrics } from "../runs/records.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";

export interface Headline {
  split: Split;
  examples: number;
  /** The task's figures. The loss comes last, so that the first is the one to lead with. */
  figures: { name: string; value: number }[];
}

/** Each split's figures, the test's first. */
export function headlinesOf({ task, splits }: Metrics<TaskName>): Headline[] {
  return SPLITS.toReversed().flatMap((split) => {
    const scores = splits[split];
    if (!scores) return [];
    const figures = Object.entries(taskNamed(task).headline(scores))
      .map(([name, value]) => ({ name, value }))
      .sort((a, b) => Number(a.name === "loss") - Number(b.name === "loss"));
    return [{ split, examples: scores.examples, figures }];
  });
}
