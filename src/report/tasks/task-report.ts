import type { Split } from "../../datasets/dataset.js";
import type { DataRecord, Metrics, Notice, RunRecord } from "../../runs/records.js";
import type { TaskName } from "../../tasks/registry.js";
import type { TrainedModel } from "../../tasks/task.js";

/** A finished run, or its evaluation on new data. */
export interface ReportedRun<Name extends TaskName = TaskName> {
  record: RunRecord;
  metrics: Metrics<Name>;
  model: TrainedModel;
  /** The data that `metrics` scores. */
  data: DataRecord;
  notices: Notice[];
  isEvaluation: boolean;
  /** The log of the training. */
  eventsPath: string;
}

/** What a task adds to a report. */
export interface TaskReport<Sections = unknown> {
  /** Sentences for the first screen. */
  findings: Notice[];
  /** A 95% interval for each split's leading figure: the first of the task's headline that is not the loss. */
  intervals?: Partial<Record<Split, [low: number, high: number]>>;
  /** JSON for the task's component in `page/tasks/`. */
  sections: Sections;
  /** Whether the dashboard shows the sections too, once the run has finished. */
  isOnDashboard?: boolean;
  /** Options for reading the data that the report's job file needs, or, as undefined, must not have. */
  dataOptions?: Record<string, unknown>;
}

/** `folder` holds the `predictions.csv` of `run.metrics`. */
export type TaskReporter<Name extends TaskName, Sections = unknown> = (
  folder: string,
  run: ReportedRun<Name>,
) => Promise<TaskReport<Sections>>;
