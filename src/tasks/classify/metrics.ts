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
  /** `confusion[truth][predicted]`, in the order of the classes. */
  confusion: number[][];
}

const ratio = (part: number, whole: number) => (whole === 0 ? 0 : part / whole);
const total = (values: readonly number[]) => values.reduce((sum, value) => sum + value, 0);

export function emptyConfusion(classes: number): number[][] {
  return Array.from({ length: classes }, () => new Array<number>(classes).fill(0));
}

export function confusionMetrics(
  confusion: number[][],
  classes: readonly string[],
  rules: MetricRules = "sklearn",
): ConfusionMetrics {
  const perClass = classes.map((label, index): ClassMetrics => {
    const hits = confusion[index]![index]!;
    const examples = total(confusion[index]!);
    const predicted = total(confusion.map((row) => row[index]!));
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
    accuracy: ratio(total(confusion.map((row, index) => row[index]!)), rows),
    precision: macro("precision", ({ predicted }) => predicted > 0),
    recall: macro("recall", ({ examples }) => examples > 0),
    f1: macro("f1", ({ predicted, examples }) => predicted > 0 && examples > 0),
    weighted: { precision: weighted("precision"), recall: weighted("recall"), f1: weighted("f1") },
    perClass,
    confusion,
  };
}

/** The indices of the `count` highest scores, highest first; the lower index wins a tie. */
export function topIndices(scores: ArrayLike<number>, count: number): number[] {
  const top: number[] = [];
  for (let index = 0; index < scores.length; index++) {
    let place = top.length;
    while (place > 0 && scores[index]! > scores[top[place - 1]!]!) place--;
    if (place >= count) continue;
    top.splice(place, 0, index);
    if (top.length > count) top.pop();
  }
  return top;
}

/** The squared distance of one example's probabilities from certainty of its true class: from 0 to 2. */
export function brierScore(probabilities: ArrayLike<number>, truth: number): number {
  let sum = 0;
  for (let index = 0; index < probabilities.length; index++)
    sum += (probabilities[index]! - Number(index === truth)) ** 2;
  return sum;
}
