import { type Split, SPLITS } from "../../../data/dataset.js";
import { evenSample } from "../../../data/sample.js";
import { percent } from "../../../figures.js";
import { addThumbnails } from "../../../pages/thumbnails.js";
import { linesBySplit } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import { wilsonInterval } from "../../../statistics/intervals.js";
import { noticesOf } from "../../../wording.js";
import { COVERAGE, type Scales } from "../options.js";
import { roundedFor } from "../predict.js";
import type { RegressionScores, TargetScores } from "../scorer.js";

const MOST_POINTS = { ofTarget: 1500, inAll: 12_000 };
const MOST_MISSES = 24;

export interface RegressSplit {
  split: Split;
  targets: (TargetScores & { margin: number; points: { x: number; y: number }[] })[];
  /** The largest errors, by the spread of their targets. */
  misses: {
    path: string;
    label: string;
    actual: number;
    predicted: string;
    interval: string;
    thumbnail?: string | undefined;
  }[];
  count: number;
}

export async function report(folder: string, { metrics, data, model }: ReportedRun<Scales, RegressionScores>) {
  const present = SPLITS.toReversed().filter((split) => metrics.splits[split]);
  const lines = await linesBySplit(folder, present);
  const scaleOf = (label: string) => model.details.scales[model.labels.indexOf(label)]!;
  const most = Math.min(MOST_POINTS.ofTarget, MOST_POINTS.inAll / model.labels.length);
  const splits = present.map((split): RegressSplit => {
    const rows = lines.get(split)!.flatMap(([path = "", , label = "", ...cells]) => {
      const [actual, predicted, low, high] = cells.map(Number) as [number, number, number, number];
      return cells[0] === ""
        ? []
        : { path, label, actual, predicted, low, high, error: Math.abs(actual - predicted) / scaleOf(label).deviation };
    });
    const targets = metrics.splits[split]!.perTarget.map((scores) => ({
      ...scores,
      margin: scaleOf(scores.label).margin,
      points: evenSample(
        rows.filter(({ label }) => label === scores.label),
        most,
      ).map(({ actual, predicted }) => ({ x: actual, y: predicted })),
    }));
    const misses = rows
      .sort((a, b) => b.error - a.error)
      .slice(0, MOST_MISSES)
      .map((row) => ({
        ...{ path: row.path, label: row.label, actual: row.actual },
        predicted: roundedFor(row, row.predicted),
        interval: `${roundedFor(row, row.low)} to ${roundedFor(row, row.high)}`,
      }));
    return { split, targets, misses, count: rows.length };
  });
  await addThumbnails(
    splits.map(({ misses }) => misses),
    data.root,
    model.whiteLevel,
  );
  const { coverage, examples } = metrics.splits[present[0]!]!;
  const findings = noticesOf({
    "narrow-intervals":
      wilsonInterval(coverage, examples)[1] < COVERAGE &&
      `Only ${percent(coverage)} of the ${present[0]} split's values lie in their ${100 * COVERAGE}% intervals. Its images may be unlike those of training.`,
  });
  return { findings, sections: { splits } };
}
