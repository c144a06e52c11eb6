// scikit-learn's metrics for label indicators. Matrices have a row an example and a column a label.
import type { MetricRules } from "../../training/problem.js";

export interface LabelMetrics {
  label: string;
  precision: number;
  recall: number;
  f1: number;
  averagePrecision: number;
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

export const EVEN_ODDS = 0.5;
// With fewer, the best threshold is mostly luck.
const LEAST_EXAMPLES = 5;

const ratio = (part: number, all: number) => (all > 0 ? part / all : 0);

/** What is predicted for a label as the threshold falls to each distinct probability. */
function cutsOf({ labels, truth, probabilities }: Outcomes, label: number) {
  const cells = Array.from({ length: truth.length / labels.length }, (_, row) => row * labels.length + label);
  cells.sort((a, b) => probabilities[b]! - probabilities[a]!);
  const cuts: { least: number; predicted: number; right: number }[] = [];
  let right = 0;
  cells.forEach((cell, at) => {
    right += truth[cell]!;
    const least = probabilities[cell]!;
    if (least !== probabilities[cells[at + 1] ?? -1]) cuts.push({ least, predicted: at + 1, right });
  });
  return { cuts, examples: right, rows: cells.length };
}

/** The threshold with the best F1, and of those the nearest to one half. Undefined where there are too few examples. */
function bestThreshold(outcomes: Outcomes, label: number): number | undefined {
  const { cuts, examples, rows } = cutsOf(outcomes, label);
  if (Math.min(examples, rows - examples) < LEAST_EXAMPLES) return undefined;
  const choices = cuts.map(({ least, predicted, right }, at) => {
    const below = cuts[at + 1]?.least ?? 0;
    const middle = Math.fround((least + below) / 2);
    const threshold = below < EVEN_ODDS && EVEN_ODDS <= least ? EVEN_ODDS : middle > below ? middle : least;
    return { threshold, f1: (2 * right) / (predicted + examples) };
  });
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
  const all = { right: 0, predicted: 0, examples: 0 };
  const perClass = labels.map((label, index): LabelMetrics => {
    const { cuts, examples } = cutsOf(outcomes, index);
    const threshold = thresholds[index]!;
    const { predicted = 0, right = 0 } = cuts.findLast(({ least }) => least >= threshold) ?? {};
    const area = cuts.reduce(
      (sum, cut, at) => sum + ((cut.right - (cuts[at - 1]?.right ?? 0)) * cut.right) / cut.predicted,
      0,
    );
    all.right += right;
    all.predicted += predicted;
    all.examples += examples;
    return {
      label,
      ...ratesOf({ right, predicted, examples }),
      averagePrecision: ratio(area, examples),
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
  const wrongRows = new Set<number>();
  truth.forEach((has, cell) => {
    if (has !== Number(probabilities[cell]! >= thresholds[cell % labels.length]!))
      wrongRows.add(Math.floor(cell / labels.length));
  });
  return {
    precision: macro("precision", ({ predicted }) => predicted > 0),
    recall: macro("recall", ({ examples }) => examples > 0),
    f1: macro("f1", ({ examples, predicted }) => examples > 0 && predicted > 0),
    meanAveragePrecision: macro("averagePrecision", ({ examples }) => examples > 0),
    subsetAccuracy: 1 - wrongRows.size / (truth.length / labels.length),
    hammingLoss: (all.predicted + all.examples - 2 * all.right) / truth.length,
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
