import { createReadStream } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { type Split, SPLITS } from "../data/dataset.js";
import { copyGroups } from "../data/splits/duplicates.js";
import type { Store } from "../data/store/store.js";
import { roundedConfidence } from "../engine/probabilities.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { csvLine, type CsvRow, linesOf, unguarded } from "../io/csv.js";
import { writeJsonFile } from "../io/json-file.js";
import { aucOf, averagePrecisionOf, MOST_CURVES, thinned } from "../statistics/ranking.js";
import type { Scorers } from "../training/fit.js";
import type { Curve, LabelIssue, MetricRules, Problem, Scorer } from "../training/problem.js";
import { type DataRecord, RUN_FILES, type RunMetrics } from "./records.js";
import type { Task } from "./task.js";

export function scoresOf(scorers: Scorers, rules: MetricRules): RunMetrics["splits"] {
  const entries = Object.entries(scorers);
  return Object.fromEntries(entries.map(([split, scorer]) => [split, scorer.metrics(rules, entries.length)]));
}

export function dataRecordOf({ folder, contents }: Store): DataRecord {
  const { root, skipped, groupsCopies, typicalSize } = contents;
  return { store: folder, root, skipped, groupsCopies, typicalSize };
}

/** Writes `predictions.csv`, `curves.json` and `metrics.json`. */
export async function writeResults(folder: string, task: Task, metrics: RunMetrics, scorers: Scorers): Promise<void> {
  function* table() {
    yield [...task.predictionColumns, ...(Object.values(scorers)[0]!.moreColumns ?? [])];
    for (const [split, scorer] of Object.entries(scorers)) yield* scorer.lines(split as Split);
  }
  await writeFileAtomic(join(folder, RUN_FILES.predictions), linesOf(table(), csvLine));
  const curves = Object.entries(scorers)
    .filter(([split], _, all) => split !== "train" || all.length === 1)
    .map(([split, scorer]) => [split, curvesOf(scorer, metrics.classes.length)] as const)
    .filter(([, { length }]) => length > 0);
  const path = join(folder, RUN_FILES.curves);
  await (curves.length > 0 ? writeJsonFile(path, Object.fromEntries(curves)) : rm(path, { force: true }));
  await writeJsonFile(join(folder, RUN_FILES.metrics), metrics);
}

/** With very many classes, those of the weakest. */
function curvesOf(scorer: Scorer, classes: number): Curve[] {
  const curves = Array.from(scorer.rankings?.() ?? [], ({ ranking, ...own }) => ({
    ...own,
    isByScore: scorer.isByScore,
    auc: aucOf(ranking),
    averagePrecision: averagePrecisionOf(ranking),
    ...thinned(ranking, classes, own.threshold),
  }));
  return curves
    .filter(({ positives }) => positives > 0)
    .sort(
      (a, b) =>
        Number(a.threshold === undefined) - Number(b.threshold === undefined) ||
        a.averagePrecision - b.averagePrecision,
    )
    .slice(0, MOST_CURVES);
}

/** Writes `suspects.csv`, the most doubtful label first. A score is the probability that was not given to the label. */
export async function writeSuspects(path: string, labelIssues: readonly LabelIssue[]): Promise<void> {
  if (labelIssues.length === 0) return;
  const rows = labelIssues
    .toSorted((a, b) => b.loss - a.loss)
    .map(({ example, suggested, loss }): CsvRow => [
      example.path,
      example.label,
      suggested,
      roundedConfidence(-Math.expm1(-loss)),
    ]);
  await writeFileAtomic(path, linesOf([["path", "label", "suggested", "score"], ...rows], csvLine));
}

/** Writes `near-copies.csv`, where there are any. */
export async function writeCopies(path: string, splits: Problem["splits"]): Promise<void> {
  const examples = SPLITS.flatMap((split) => splits[split]?.stored?.examples.map((own) => ({ ...own, split })) ?? []);
  const rows = copyGroups(examples).flatMap((group, at) =>
    group.map(({ path, label, labels = [label], split }): CsvRow => [at + 1, path, labels.join("|"), split]),
  );
  if (rows.length > 0) await writeFileAtomic(path, linesOf([["group", "path", "label", "split"], ...rows], csvLine));
}

/** Streams the rows of one of a folder's CSV files, without its header, as the text that was written. */
export async function readPredictions(
  folder: string,
  onRow: (cells: string[]) => void,
  file: "predictions" | "suspects" | "copies" = "predictions",
): Promise<void> {
  const { parse } = await import("csv-parse");
  await pipeline(
    createReadStream(join(folder, RUN_FILES[file])),
    parse({ from: 2 }),
    async (rows: AsyncIterable<string[]>) => {
      for await (const cells of rows) onRow(cells.map(unguarded));
    },
  );
}

/** The lines of some splits in a folder's `predictions.csv`. */
export async function linesBySplit(folder: string, splits: readonly Split[]): Promise<Map<string, string[][]>> {
  const lines = new Map(splits.map((split): [string, string[][]] => [split, []]));
  await readPredictions(folder, (cells) => lines.get(cells[1]!)?.push(cells));
  return lines;
}
