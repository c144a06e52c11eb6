import { join } from "node:path";
import { writeFileAtomic } from "../io/atomic-file.js";
import { RUN_FILES, type DataRecord, type Metrics, type Notice, type RunRecord } from "../runs/records.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";
import type { TrainedModel } from "../tasks/task.js";
import { textPage } from "./html.js";

export interface ReportedRun {
  record: RunRecord;
  metrics: Metrics<TaskName>;
  model: TrainedModel;
  data: DataRecord;
  notices: Notice[];
  isEvaluation: boolean;
  eventsPath: string;
}

export async function writeRunReport(folder: string, { metrics }: ReportedRun): Promise<void> {
  const task = taskNamed(metrics.task);
  const scores = Object.entries(metrics.splits).map(([split, scores]) => ({ split, ...task.headline(scores) }));
  await writeFileAtomic(join(folder, RUN_FILES.report), textPage("Report", scores));
}
