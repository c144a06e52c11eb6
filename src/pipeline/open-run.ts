import { messageOf } from "../errors.js";
import { EventLog } from "../runs/event-log.js";
import { openFinishedRun, type Metrics } from "../runs/records.js";
import { RunFolder } from "../runs/run-folder.js";
import type { TaskName } from "../tasks/registry.js";
import { serveDashboard, type Dashboard } from "./dashboard.js";
import { resumedOptions } from "./resume.js";
import type { OpenRun } from "./train-run.js";
import { withWorkers } from "./workers.js";

/** What `run` and `train` share: the locked folder, its event log and the workers, all closed however `work` ends. */
export async function withRun(
  command: string,
  { options, given, monitor }: Pick<OpenRun, "options" | "given" | "monitor">,
  work: (run: OpenRun) => Promise<Metrics<TaskName>>,
): Promise<Metrics<TaskName>> {
  const folder = await RunFolder.claim(options.out, options);
  let log: EventLog | undefined;
  let dashboard: Dashboard | undefined;
  try {
    if (folder.resumed?.status === "finished") {
      resumedOptions(folder.resumed, options, given, []);
      monitor.emit({
        type: "notice",
        code: "already-finished",
        message: `The run in ${folder.path} has already finished.`,
      });
      return (await openFinishedRun(folder.path)).metrics;
    }
    if (options.dashboard) dashboard = await serveDashboard(folder.path, options, monitor);
    if (!options.resume) await folder.setLogAside();
    const opened = (log = new EventLog(folder.file("events")));
    monitor.listeners.push((event) => opened.write(event));
    monitor.emit({ type: "start", command, resumed: folder.resumed !== undefined });
    const metrics = await withWorkers(options, monitor, (context) =>
      work({ ...context, folder, log: opened, monitor, options, given }),
    );
    monitor.emit({ type: "end", status: "finished" });
    return metrics;
  } catch (error) {
    monitor.emit({
      type: "end",
      status: monitor.signal?.aborted ? "interrupted" : "failed",
      message: messageOf(error),
    });
    throw error;
  } finally {
    await log?.close();
    await folder.close();
    await dashboard?.close();
  }
}
