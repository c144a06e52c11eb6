import type { Cells } from "../../io/sparse-matrix.js";
import type { MetricRules } from "../../training/problem.js";

export interface Rates {
  precision: number;
  recall: number;
  f1: number;
}

export interface ClassMetrics extends Rates {
  label: string;
  /** Rows whose true class this is. */
  examples: number;
  /** Rows predicted to be of this class. */
  predicted: number;
}

/** `precision`, `recall` and `f1` are macro averages. */
export interface ConfusionMetrics extends Rates {
  accuracy: number;
  /** Averages weighted by each class's examples. */
  weighted: Rates;
  perClass: ClassMetrics[];
  /** `[truth, predicted, count]` for each pair of classes that occurs, by their places among the classes. */
  confusionCells: Cells;
}

const ratio = (part: number, whole: number) => (whole === 0 ? 0 : part / whole);
const total = (values: readonly number[]) => values.reduce((sum, value) => sum + value, 0);

/** How often each pair of a true and a predicted class occurs, in order. */
export function countPairs(truth: ArrayLike<number>, predicted: ArrayLike<number>, classes: number): Cells {
  const cells: Cells = [];
  for (const place of Float64Array.from(truth, (label, row) => label * classes + predicted[row]!).sort()) {
    const [row, column, last] = [Math.floor(place / classes), place % classes, cells.at(-1)];
    if (last?.[0] === row && last[1] === column) last[2]++;
    else cells.push([row, column, 1]);
  }
  return cells;
}

export function confusionMetrics(
  cells: Cells,
  classes: readonly string[],
  rules: MetricRules = "sklearn",
): ConfusionMetrics {
  const counts = classes.map(() => ({ hits: 0, examples: 0, predicted: 0 }));
  for (const [row, column, count] of cells) {
    counts[row]!.examples += count;
    counts[column]!.predicted += count;
    if (row === column) counts[row]!.hits = count;
  }
  const perClass = classes.map((label, index): ClassMetrics => {
    const { hits, examples, predicted } = counts[index]!;
    const f1 = ratio(2 * hits, examples + predicted);
    return { label, examples, predicted, precision: ratio(hits, predicted), recall: ratio(hits, examples), f1 };
  });
  const rows = total(perClass.map(({ examples }) => examples));

  const macro = (rate: keyof Rates, isDefined: (entry: ClassMetrics) => boolean) => {
    const counted = perClass.filter(rules === "dl4j" ? isDefined : (entry) => entry.examples + entry.predicted > 0);
    return ratio(total(counted.map((entry) => entry[rate])), counted.length);
  };
  const weighted = (rate: keyof Rates) => ratio(total(perClass.map((entry) => entry[rate] * entry.examples)), rows);

  return {
    accuracy: ratio(total(counts.map(({ hits }) => hits)), rows),
    precision: macro("precision", ({ predicted }) => predicted > 0),
    recall: macro("recall", ({ examples }) => examples > 0),
    f1: macro("f1", ({ predicted, examples }) => predicted > 0 && examples > 0),
    weighted: { precision: weighted("precision"), recall: weighted("recall"), f1: weighted("f1") },
    perClass,
    confusionCells: cells,
  };
}

/** The squared distance of one example's probabilities from certainty of its true class: from 0 to 2. */
export function brierScore(probabilities: ArrayLike<number>, truth: number): number {
  let sum = 0;
  for (let index = 0; index < probabilities.length; index++)
    sum += (probabilities[index]! - Number(index === truth)) ** 2;
  return sum;
}
