import type { TaskName } from "../../tasks/registry.js";
import { reportClassify } from "./classify.js";
import { reportForecast } from "./forecast.js";
import { reportSegment } from "./segment.js";
import type { ReportedRun, TaskReport, TaskReporter } from "./task-report.js";

// What draws each task's sections is registered in `page/tasks/registry.ts`.
const REPORTERS: { [Name in TaskName]?: TaskReporter<Name> } = {
  classify: reportClassify,
  segment: reportSegment,
  forecast: reportForecast,
};

export async function taskReport<Name extends TaskName>(folder: string, run: ReportedRun<Name>): Promise<TaskReport> {
  const reporter: TaskReporter<Name> | undefined = REPORTERS[run.metrics.task];
  return (await reporter?.(folder, run)) ?? { findings: [], sections: null };
}
