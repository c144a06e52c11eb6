// scikit-learn's metrics for label indicators. Matrices have a row an example and a column a label.
import { classIntervals, countsAt, thresholdAt } from "../../statistics/decision.js";
import { type Interval, meanOf } from "../../statistics/intervals.js";
import { aucOf, averagePrecisionOf, type Ranking, rankingOf } from "../../statistics/ranking.js";
import type { MetricRules } from "../../training/problem.js";

export interface LabelMetrics {
  label: string;
  precision: number;
  recall: number;
  f1: number;
  averagePrecision: number;
  auc: number | null;
  intervals: Record<"precision" | "recall", Interval | null>;
  /** The examples that have the label, and those that it was predicted for. */
  examples: number;
  predicted: number;
  threshold: number;
}

export interface Outcomes {
  labels: readonly string[];
  truth: Uint8Array;
  probabilities: Float32Array;
}

/** In `truth`, beside 0 and 1. Such a cell counts in no loss and no score. */
export const UNSURE = 2;
export const EVEN_ODDS = 0.5;
// With fewer, the best threshold is mostly luck.
const LEAST_EXAMPLES = 5;

const ratio = (part: number, all: number) => (all > 0 ? part / all : 0);

export function rankingFor({ labels: { length }, truth, probabilities }: Outcomes, label: number): Ranking {
  const cells: number[] = [];
  for (let cell = label; cell < truth.length; cell += length) if (truth[cell] !== UNSURE) cells.push(cell);
  return rankingOf(
    cells.length,
    (at) => probabilities[cells[at]!]!,
    (at) => truth[cells[at]!] === 1,
  );
}

/** The threshold with the best F1, and of those the nearest to one half. Undefined where there are too few examples. */
function bestThreshold(outcomes: Outcomes, label: number): number | undefined {
  const ranking = rankingFor(outcomes, label);
  const { thresholds, flagged, caught, positives, examples } = ranking;
  if (Math.min(positives, examples - positives) < LEAST_EXAMPLES) return undefined;
  const choices = thresholds.map((least, at) => ({
    threshold: (thresholds[at + 1] ?? 0) < EVEN_ODDS && EVEN_ODDS <= least ? EVEN_ODDS : thresholdAt(ranking, at),
    f1: (2 * caught[at]!) / (flagged[at]! + positives),
  }));
  const distance = ({ threshold }: { threshold: number }) => Math.abs(threshold - EVEN_ODDS);
  return choices.sort((a, b) => b.f1 - a.f1 || distance(a) - distance(b))[0]!.threshold;
}

/** Each label's own best threshold. Rare labels share the one that is best for all labels together. */
export function bestThresholds(outcomes: Outcomes): number[] {
  const shared = bestThreshold({ ...outcomes, labels: ["any"] }, 0) ?? EVEN_ODDS;
  return outcomes.labels.map((_, label) => bestThreshold(outcomes, label) ?? shared);
}

export function labelMetrics(outcomes: Outcomes, thresholds: readonly number[], rules: MetricRules) {
  const { labels, truth, probabilities } = outcomes;
  let known = 0;
  const all = { right: 0, predicted: 0, examples: 0 };
  const perClass = labels.map((label, index): LabelMetrics => {
    const [ranking, threshold] = [rankingFor(outcomes, index), thresholds[index]!];
    const { flagged: predicted, caught: right, positives: examples } = countsAt(ranking, threshold);
    const rates = ratesOf({ right, predicted, examples });
    known += ranking.examples;
    all.right += right;
    all.predicted += predicted;
    all.examples += examples;
    return {
      label,
      ...rates,
      averagePrecision: averagePrecisionOf(ranking),
      auc: aucOf(ranking),
      intervals: classIntervals({ ...rates, predicted, examples }),
      examples,
      predicted,
      threshold,
    };
  });
  const macro = (
    name: "precision" | "recall" | "f1" | "averagePrecision",
    isDefined: (entry: LabelMetrics) => boolean,
  ) => {
    const counted = rules === "dl4j" ? perClass.filter(isDefined) : perClass;
    return ratio(
      counted.reduce((sum, entry) => sum + entry[name], 0),
      counted.length,
    );
  };
  const areas = perClass.flatMap(({ auc }) => auc ?? []);
  const wrongRows = new Set<number>();
  truth.forEach((has, cell) => {
    if (has !== UNSURE && has !== Number(probabilities[cell]! >= thresholds[cell % labels.length]!))
      wrongRows.add(Math.floor(cell / labels.length));
  });
  return {
    precision: macro("precision", ({ predicted }) => predicted > 0),
    recall: macro("recall", ({ examples }) => examples > 0),
    f1: macro("f1", ({ examples, predicted }) => examples > 0 && predicted > 0),
    meanAveragePrecision: macro("averagePrecision", ({ examples }) => examples > 0),
    auc: areas.length > 0 ? meanOf(areas) : null,
    subsetAccuracy: 1 - wrongRows.size / (truth.length / labels.length),
    hammingLoss: ratio(all.predicted + all.examples - 2 * all.right, known),
    micro: ratesOf(all),
    perClass,
  };
}

function ratesOf({ right, predicted, examples }: Record<"right" | "predicted" | "examples", number>) {
  return {
    precision: ratio(right, predicted),
    recall: ratio(right, examples),
    f1: ratio(2 * right, predicted + examples),
  };
}
