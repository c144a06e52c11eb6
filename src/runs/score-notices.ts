// What any task's held-out scores call for at once, and not only in a report.
import { SPLITS } from "../data/dataset.js";
import type { Notice } from "../events.js";
import { isLowerBetter, percent, score } from "../figures.js";
import type { Decision } from "../statistics/decision.js";
import { noticesOf, quoted } from "../wording.js";
import type { RunMetrics } from "./records.js";
import type { Task } from "./task.js";

/** A target costs too much beyond this false-alarm rate, or below this recall. */
const COSTLY = { falseAlarmRate: 1 / 3, recall: 0.5 };

/** The split that is furthest from training. */
export const judgedSplit = ({ splits }: Pick<RunMetrics, "splits">) => SPLITS.findLast((split) => splits[split])!;

export function scoreNotices(task: Task, metrics: RunMetrics): Notice[] {
  const split = judgedSplit(metrics);
  const scores = metrics.splits[split]!;
  const [own, trivial] = [task.headline(scores), task.trivial?.(scores)];
  const unbeaten = Object.entries(trivial?.figures ?? {})
    .filter(([name, value]) => (isLowerBetter(name) ? own[name]! >= value : own[name]! <= value))
    .map(([name, value]) => `its ${name} is ${score(name, own[name])}, against ${score(name, value)}`);
  return [
    ...noticesOf({
      "no-better-than-guessing":
        unbeaten.length > 0 &&
        `On the ${split} split, the model does no better than ${trivial!.answer}: ${unbeaten.join(", and ")}.`,
    }),
    ...(scores.decision ? targetNotices(scores.decision, split) : []),
  ];
}

function targetNotices(decision: Decision, split: string): Notice[] {
  const { label, target, recall, precision, falseAlarmRate } = decision;
  if (!target) return [];
  const [value, interval] = [decision[target.rate], decision.intervals[target.rate]];
  const goal = `a ${target.rate} of ${percent(target.least)}${label === undefined ? "" : ` for ${quoted(label)}`}`;
  const isCostly = target.rate === "recall" ? falseAlarmRate! > COSTLY.falseAlarmRate : (recall ?? 1) < COSTLY.recall;
  const cost =
    target.rate === "recall"
      ? `${percent(falseAlarmRate!)} of the others are flagged too, and ${percent(1 - precision!)} of all flags are false`
      : `only ${percent(recall!)} are caught`;
  return noticesOf({
    "target-missed":
      (value ?? 0) < target.least &&
      (value === null
        ? `The ${split} split cannot show ${goal}: ${target.rate === "recall" ? "it has no such example" : "nothing in it was flagged"}.`
        : `The target, ${goal}, is missed on the ${split} split: it has ${percent(value)}. ${interval![1] < target.least ? "That is more than bad luck" : "With so few examples, that may be bad luck"}.`),
    "target-costly":
      isCostly &&
      `The target, ${goal}, is costly: on the ${split} split, ${cost}. Lower it, add examples, or try --preset accurate.`,
  });
}
