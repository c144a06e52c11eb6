import { join } from "node:path";
import type { Split } from "../data/dataset.js";
import type { Store } from "../data/store/store.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { csvLine, linesOf } from "../io/csv.js";
import type { Scorers } from "../training/fit.js";
import type { MetricRules } from "../training/problem.js";
import { RUN_FILES, type DataRecord, type RunMetrics } from "./records.js";
import type { Task } from "./task.js";

export function scoresOf(scorers: Scorers, rules: MetricRules): RunMetrics["splits"] {
  return Object.fromEntries(Object.entries(scorers).map(([split, scorer]) => [split, scorer.metrics(rules)]));
}

export function dataRecordOf({ folder, contents }: Store): DataRecord {
  return { store: folder, root: contents.root, skipped: contents.skipped };
}

/** Writes `predictions.csv` and `metrics.json`. */
export async function writeResults(folder: string, task: Task, metrics: RunMetrics, scorers: Scorers): Promise<void> {
  const lines = Object.entries(scorers).flatMap(([split, scorer]) => scorer.lines(split as Split));
  const table = [task.predictionColumns, ...lines];
  await writeFileAtomic(join(folder, RUN_FILES.predictions), linesOf(table, csvLine));
  // A list of numbers stays on one line: a confusion matrix would otherwise take a line for each cell.
  const json = JSON.stringify(metrics, undefined, 2).replace(/\[\n[\d\s,]+\]/g, (list) => list.replace(/\s/g, ""));
  await writeFileAtomic(join(folder, RUN_FILES.metrics), `${json}\n`);
}
