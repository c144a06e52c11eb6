// Two models on the same examples. Their luck with those is shared, so the difference is surer than either score.
import { isBounded, isLowerBetter, leastOf } from "../figures.js";
import { withoutUndefined } from "../options.js";
import { bootstrapMargin } from "../statistics/bootstrap.js";
import { type Interval, weightedMean } from "../statistics/intervals.js";
import type { Evidence } from "./task.js";

export interface Paired {
  figure: string;
  examples: number;
  scores: [a: number, b: number];
  /** b less a, with its 95% interval. */
  difference: number;
  interval: Interval;
  /** Of b. */
  verdict: "better" | "worse" | "unclear";
  /** Where both models flag the same class: the same for what each does at its own threshold. */
  decision?: Partial<Record<"recall" | "falseAlarmRate", Paired>>;
}

/** A model's evidence, with a name for each example that holds across runs, and the unit that it belongs to. */
export interface Tested {
  evidence: Evidence;
  names: string[];
  units: string[];
}

/** The rows in `a` and in `b` of the examples that both have. */
export function commonRows(a: Tested, b: Tested): [a: number, b: number][] {
  const inA = new Map(a.names.map((name, row) => [name, row]));
  return b.names.flatMap((name, row): [number, number][] => (inA.has(name) ? [[inA.get(name)!, row]] : []));
}

export function paired(a: Tested, b: Tested, rows = commonRows(a, b)): Paired {
  const [result, { flags }] = [pairedFigure(a, b, rows), b.evidence];
  if (!flags || flags.label !== a.evidence.flags?.label) return result;
  const rateAmong = (isPositive: boolean, figure: string) => {
    const own = rows.filter(([, row]) => flags.isPositive[row] === isPositive);
    const asRate = ({ evidence, ...tested }: Tested): Tested => {
      const flagged = evidence.flags!.isFlagged.map(Number);
      return { ...tested, evidence: { ...evidence, figure, score: (counts) => weightedMean(flagged, counts) } };
    };
    return own.length > 0 ? pairedFigure(asRate(a), asRate(b), own) : undefined;
  };
  const rates = { recall: rateAmong(true, "recall"), falseAlarmRate: rateAmong(false, "false-alarm rate") };
  return { ...result, decision: withoutUndefined(rates) };
}

function pairedFigure(a: Tested, b: Tested, rows: [a: number, b: number][]): Paired {
  const [{ figure }, examples] = [b.evidence, rows.length];
  const scoresBy = (counts: Uint32Array) =>
    [a, b].map(({ evidence }, side) => {
      const own = new Uint32Array(evidence.examples.length);
      rows.forEach((pair, at) => (own[pair[side]!]! += counts[at]!));
      return evidence.score(own);
    }) as [number, number];
  const gapOf = ([first, second]: [number, number]) => second - first;
  const scores = scoresBy(new Uint32Array(examples).fill(1));
  const difference = gapOf(scores);
  const drawn = bootstrapMargin(
    rows.map(([, row]) => b.units[row]!),
    (counts) => gapOf(scoresBy(counts)),
  );
  // A share moves in steps of one example, and no disagreement in n leaves room for three (the "rule of three").
  const margin = b.evidence.isStepwise ? Math.max(drawn + 1 / examples, 3 / examples) : drawn;
  const limit = isBounded(figure) && leastOf(figure) === 0 ? 1 : Number.MAX_VALUE;
  const interval: Interval = [Math.max(-limit, difference - margin), Math.min(limit, difference + margin)];
  const verdict = !(Math.abs(difference) > margin)
    ? "unclear"
    : difference < 0 === isLowerBetter(figure)
      ? "better"
      : "worse";
  return { figure, examples, scores, difference, interval, verdict };
}
