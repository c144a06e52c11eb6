import { join } from "node:path";
import type { Split } from "../datasets/dataset.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { csvLine, linesOf } from "../io/csv.js";
import type { MetricRules } from "../metrics/classification.js";
import { RUN_FILES, type DataRecord, type Metrics } from "../runs/records.js";
import type { Store } from "../store/store.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";
import type { Scorer, SplitScores } from "../tasks/task.js";

export type Scorers = Partial<Record<Split, Scorer<SplitScores>>>;

export function scoresOf(scorers: Scorers, rules: MetricRules): Metrics<TaskName>["splits"] {
  return Object.fromEntries(Object.entries(scorers).map(([split, scorer]) => [split, scorer.finish(rules).metrics]));
}

export function dataRecordOf({ folder, contents }: Store): DataRecord {
  return { store: folder, root: contents.root, skipped: contents.skipped };
}

/** Writes `predictions.csv` and `metrics.json`. */
export async function writeResults(folder: string, metrics: Metrics<TaskName>, scorers: Scorers): Promise<void> {
  const lines = Object.entries(scorers).flatMap(([split, scorer]) => scorer.lines(split as Split));
  const table = [taskNamed(metrics.task).predictionColumns, ...lines];
  await writeFileAtomic(join(folder, RUN_FILES.predictions), linesOf(table, csvLine));
  // A list of numbers stays on one line: a confusion matrix would otherwise take a line for each cell.
  const json = JSON.stringify(metrics, undefined, 2).replace(/\[\n[\d\s,]+\]/g, (list) => list.replace(/\s/g, ""));
  await writeFileAtomic(join(folder, RUN_FILES.metrics), `${json}\n`);
}
