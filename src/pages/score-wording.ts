// How the terminal and the pages put a decision, a trivial answer and a comparison into words.
import { decimal, isShare, percent, score, whole } from "../figures.js";
import type { Paired } from "../runs/paired.js";
import type { Decision, Rates } from "../statistics/decision.js";
import { counted, quoted } from "../wording.js";

/** A threshold may lie very near 0 or 1. */
export const thresholdInWords = (threshold: number) =>
  `${Number((100 * threshold).toPrecision(threshold > 0.999 ? 6 : 3))}%`;

export const limitInWords = (threshold: number, isByScore?: boolean) =>
  isByScore ? `a score of ${decimal(threshold)}` : `a probability of ${thresholdInWords(threshold)}`;

export function decisionTitle({ label, threshold, target, isByScore }: Decision): string {
  const aim = target ? `, for a ${target.rate} of ${Number((100 * target.least).toPrecision(6))}%` : "";
  return label === undefined
    ? `All labels together${aim}`
    : `Flagging ${quoted(label)} from ${limitInWords(threshold!, isByScore)}${aim}`;
}

export function ratesInWords(rates: Rates) {
  const { examples, positives, flagged, caught } = rates;
  const rows = [
    ["recall", "Recall", `${whole(caught)} of ${whole(positives)} are caught`],
    ["precision", "Precision", `${whole(caught)} of ${whole(flagged)} flags are right`],
    [
      "falseAlarmRate",
      "False-alarm rate",
      `${whole(flagged - caught)} of the ${whole(examples - positives)} others are flagged`,
    ],
  ] as const;
  return rows.map(([rate, name, counts]) => ({
    name,
    value: score(rate, rates[rate]),
    interval: rates.intervals[rate]?.map(percent).join(" to ") ?? "–",
    counts,
  }));
}

export function trivialInWords({ answer, figures }: { answer: string; figures: Record<string, number> }): string {
  return `${answer} would score ${Object.entries(figures)
    .map(([name, value]) => `${score(name, value)} ${name}`)
    .join(" and ")}`;
}

/** "+2.1 points (95% interval: −0.4 to +4.6)". */
export function differenceInWords({ figure, difference, interval }: Paired): string {
  const signed = (value: number) =>
    (value < 0 ? "−" : "+") + (isShare(figure) ? (100 * Math.abs(value)).toFixed(1) : decimal(Math.abs(value)));
  const range = interval[1] < Number.MAX_VALUE ? interval.map(signed).join(" to ") : "any";
  return `${signed(difference)}${isShare(figure) ? " points" : ""} (95% interval: ${range})`;
}

export function verdictInWords(result: Paired, [a, b]: readonly string[]): string {
  const { figure, examples, scores, verdict } = result;
  const outcome =
    verdict === "unclear" ? `It is unclear whether ${b} is better or worse than ${a}` : `${b} is ${verdict} than ${a}`;
  return `${outcome}. On ${counted(examples, "example")}, its ${figure} is ${score(figure, scores[1])} against ${score(figure, scores[0])}: ${differenceInWords(result)}.`;
}
