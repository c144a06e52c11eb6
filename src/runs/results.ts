import { join } from "node:path";
import type { Split } from "../data/dataset.js";
import type { Store } from "../data/store/store.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { csvLine, linesOf } from "../io/csv.js";
import { writeJsonFile } from "../io/json-file.js";
import type { Scorers } from "../training/fit.js";
import type { MetricRules } from "../training/problem.js";
import { RUN_FILES, type DataRecord, type RunMetrics } from "./records.js";
import type { Task } from "./task.js";

export function scoresOf(scorers: Scorers, rules: MetricRules): RunMetrics["splits"] {
  const entries = Object.entries(scorers);
  return Object.fromEntries(entries.map(([split, scorer]) => [split, scorer.metrics(rules, entries.length)]));
}

export function dataRecordOf({ folder, contents }: Store): DataRecord {
  return { store: folder, root: contents.root, skipped: contents.skipped, groupsCopies: contents.groupsCopies };
}

/** Writes `predictions.csv` and `metrics.json`. */
export async function writeResults(folder: string, task: Task, metrics: RunMetrics, scorers: Scorers): Promise<void> {
  function* table() {
    yield task.predictionColumns;
    for (const [split, scorer] of Object.entries(scorers)) yield* scorer.lines(split as Split);
  }
  await writeFileAtomic(join(folder, RUN_FILES.predictions), linesOf(table(), csvLine));
  await writeJsonFile(join(folder, RUN_FILES.metrics), metrics);
}
