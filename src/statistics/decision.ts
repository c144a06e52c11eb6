// What a threshold catches and costs, and the threshold that meets a target.
import { type Interval, wilsonInterval } from "./intervals.js";
import type { Ranking } from "./ranking.js";

export interface Counts {
  examples: number;
  positives: number;
  flagged: number;
  /** Flagged and positive. */
  caught: number;
}

export const RATES = ["recall", "precision", "falseAlarmRate"] as const;
export type Rate = (typeof RATES)[number];

/** A rate of no examples is null, as is its interval. */
export interface Rates extends Record<Rate, number | null>, Counts {
  intervals: Record<Rate, Interval | null>;
}

export type Target = { rate: "recall" | "precision"; least: number };

/** How the flagging of one class did on a split. Without a `label`, all labels are counted together. */
export interface Decision extends Rates {
  label?: string | undefined;
  threshold?: number | undefined;
  target?: Target | undefined;
  /** Set where the threshold is on a score that is no probability. */
  isByScore?: boolean;
}

export function ratesOf(counts: Counts): Rates {
  const { examples, positives, flagged, caught } = counts;
  const parts = {
    recall: [caught, positives],
    precision: [caught, flagged],
    falseAlarmRate: [flagged - caught, examples - positives],
  } as const;
  const each = <Value>(of: (share: number, all: number) => Value) =>
    Object.fromEntries(
      RATES.map((rate) => [rate, parts[rate][1] > 0 ? of(parts[rate][0] / parts[rate][1], parts[rate][1]) : null]),
    ) as Record<Rate, Value | null>;
  return { ...each((share) => share), intervals: each(wilsonInterval), ...counts };
}

export function countsAt({ thresholds, flagged, caught, positives, examples }: Ranking, threshold: number): Counts {
  const at = thresholds.findLastIndex((least) => least >= threshold);
  return { examples, positives, flagged: flagged[at] ?? 0, caught: caught[at] ?? 0 };
}

/** A float32 that flags what the ranking's point does, halfway to the next score. */
export function thresholdAt({ thresholds }: Ranking, at: number): number {
  const [least, below] = [thresholds[at]!, thresholds[at + 1] ?? 0];
  const middle = Math.fround((least + below) / 2);
  return middle > below ? middle : least;
}

/** One-sided 95%, times √2: the examples to come are as much a matter of luck as those that set the threshold. */
const MARGIN = 1.645 * Math.SQRT2;

/** The least positives with which a recall can be assured. */
export const positivesNeeded = (least: number) => Math.ceil((MARGIN ** 2 * least) / (1 - least));

/** The cheapest threshold whose rate, less a margin, meets the target. Where none does, the one that comes nearest. */
export function thresholdFor(ranking: Ranking, { rate, least }: Target): { threshold: number; isAssured: boolean } {
  const assured = ranking.caught.map((caught, at) => {
    const all = rate === "recall" ? ranking.positives : ranking.flagged[at]!;
    return wilsonInterval(caught / all, all, MARGIN)[0];
  });
  const meets = (value: number) => value >= least;
  const last = assured.findLastIndex(meets);
  // Of the thresholds that catch as many, the highest has the fewest false alarms.
  const found = rate === "recall" ? assured.findIndex(meets) : ranking.caught.indexOf(ranking.caught[last] ?? -1);
  const nearest = assured.indexOf(assured.reduce((most, value) => Math.max(most, value), 0));
  return { threshold: thresholdAt(ranking, found < 0 ? nearest : found), isAssured: found >= 0 };
}

/** From a class's entry in a split's scores. */
export function classIntervals({
  precision,
  recall,
  predicted,
  examples,
}: Record<"precision" | "recall" | "predicted" | "examples", number>) {
  return {
    precision: predicted > 0 ? wilsonInterval(precision, predicted) : null,
    recall: examples > 0 ? wilsonInterval(recall, examples) : null,
  };
}
