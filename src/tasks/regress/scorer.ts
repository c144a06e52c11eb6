import { decimal } from "../../figures.js";
import { groupBy } from "../../io/group-by.js";
import type { Evidence, StoredExample } from "../../runs/task.js";
import { meanOf } from "../../statistics/intervals.js";
import type { Scorer, SplitScores } from "../../training/problem.js";
import { estimateOf, type Scales } from "./options.js";

type Errors = Record<"mae" | "rmse" | "r2", number>;

export interface TargetScores extends Errors {
  label: string;
  /** Those whose value is known. */
  examples: number;
  /** The share of them that lie in their interval. */
  coverage: number;
  /** Of always predicting the training mean. */
  baseline: Errors;
}

/** With several targets, each figure is the mean over them. */
export interface RegressionScores extends SplitScores, Omit<TargetScores, "label"> {
  perTarget: TargetScores[];
}

/** As scikit-learn has them: where the true values do not vary, R² is 1 for no error and else 0. */
export function errorsOf(
  actual: number[],
  predicted: number[],
  counts: ArrayLike<number> = actual.map(() => 1),
): Errors {
  const total = actual.reduce((sum, _, at) => sum + counts[at]!, 0);
  const average = (of: (value: number, at: number) => number) =>
    actual.reduce((sum, value, at) => sum + counts[at]! * of(value, at), 0) / total;
  const mean = actual[0]! + average((value) => value - actual[0]!);
  const [squared, variance] = [
    average((value, at) => (value - predicted[at]!) ** 2),
    average((value) => (value - mean) ** 2),
  ];
  const r2 = variance > 0 ? Number((1 - squared / variance).toFixed(14)) : Number(squared === 0);
  return { mae: average((value, at) => Math.abs(value - predicted[at]!)), rmse: Math.sqrt(squared), r2 };
}

/** `values` are by example and target. The margins of `scales` may be settled after the predictions have come. */
export function regressionScorer(
  examples: StoredExample[],
  values: (number | null)[][],
  labels: string[],
  { scales }: Scales,
) {
  const [estimates, losses] = [new Float32Array(examples.length * labels.length), new Float32Array(examples.length)];
  const estimateAt = (row: number, target: number) =>
    estimateOf(estimates[row * labels.length + target]!, scales[target]!);
  const pairsOf = (target: number) =>
    values.flatMap((own, row) => (own[target] === null ? [] : { actual: own[target]!, ...estimateAt(row, target) }));
  const metrics = (): RegressionScores => {
    const perTarget = labels.flatMap((label, target): TargetScores[] => {
      const pairs = pairsOf(target);
      const actual = pairs.map((pair) => pair.actual);
      const coverage = meanOf(pairs.map((pair) => Number(pair.low <= pair.actual && pair.actual <= pair.high)));
      const baseline = errorsOf(
        actual,
        actual.map(() => scales[target]!.mean),
      );
      return pairs.length === 0
        ? []
        : [
            {
              label,
              examples: pairs.length,
              ...errorsOf(
                actual,
                pairs.map(({ value }) => value),
              ),
              coverage,
              baseline,
            },
          ];
    });
    const averaged = (all: Errors[]) => ({
      mae: meanOf(all.map(({ mae }) => mae)),
      rmse: meanOf(all.map(({ rmse }) => rmse)),
      r2: meanOf(all.map(({ r2 }) => r2)),
    });
    const [coverage, baseline] = [
      meanOf(perTarget.map((own) => own.coverage)),
      averaged(perTarget.map((own) => own.baseline)),
    ];
    return { examples: examples.length, loss: meanOf(losses), ...averaged(perTarget), coverage, baseline, perTarget };
  };
  const scorer: Scorer<RegressionScores> = {
    metrics,
    add(rows, predictions) {
      rows.forEach((row, at) => {
        estimates.set(
          predictions.estimates!.data.subarray(at * labels.length, (at + 1) * labels.length) as Float32Array,
          row * labels.length,
        );
        losses[row] = predictions.loss!.data[at] as number;
      });
    },
    validation() {
      const { loss, r2, mae } = metrics();
      return { scores: { loss, r2, mae }, merit: [-loss] };
    },
    *lines(split) {
      for (const [row, { path }] of examples.entries()) {
        for (const [target, label] of labels.entries()) {
          const { value, low, high } = estimateAt(row, target);
          yield [path, split, label, values[row]![target] ?? "", value, low, high];
        }
      }
    },
  };
  return { ...scorer, estimates, pairsOf };
}

export function evidence(lines: string[][]): Evidence {
  const known = lines.filter((line) => line[3] !== "");
  const images = [...groupBy(known, ([path]) => path!)];
  const placeOf = new Map(images.map(([path], place) => [path, place]));
  const targets = [...groupBy(known, (line) => line[2]!).values()].map((own) => ({
    places: own.map(([path]) => placeOf.get(path!)!),
    actual: own.map((line) => Number(line[3])),
    predicted: own.map((line) => Number(line[4])),
  }));
  const merits = new Float64Array(images.length);
  for (const { places, actual, predicted } of targets) {
    const spread = errorsOf(actual, new Array<number>(actual.length).fill(meanOf(actual))).rmse || 1;
    places.forEach((place, at) => (merits[place]! -= Math.abs(actual[at]! - predicted[at]!) / spread));
  }
  const said = (own: string[][], cell: number, show: (value: string) => string) =>
    own.map((line) => (targets.length > 1 ? `${line[2]} ` : "") + show(line[cell]!)).join(", ");
  return {
    figure: "R²",
    examples: images.map(([path, own], place) => ({
      path,
      truth: said(own, 3, String),
      answer: said(own, 4, (value) => decimal(Number(value))),
      merit: merits[place]!,
    })),
    score: (counts) =>
      meanOf(
        targets.map(
          ({ places, actual, predicted }) =>
            errorsOf(
              actual,
              predicted,
              places.map((place) => counts[place]!),
            ).r2,
        ),
      ),
  };
}
