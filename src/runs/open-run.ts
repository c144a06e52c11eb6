import type { CommandMonitor } from "../command.js";
import { messageOf } from "../errors.js";
import type { Context } from "../executors/executor.js";
import { withWorkers } from "../executors/workers.js";
import { pick, type Parsed } from "../io/options.js";
import { EventLog } from "./event-log.js";
import { openFinishedRun } from "./finished-run.js";
import { resultOptions, type runOptions } from "./options.js";
import type { RunMetrics } from "./records.js";
import { resumedOptions } from "./resume.js";
import { RunFolder } from "./run-folder.js";
import type { FindTask, ReportedRun, Task } from "./task.js";

/** A `run` or `train` command, with what it needs from the layers above. */
export interface RunCommand {
  name: string;
  options: Parsed<typeof runOptions>;
  chosen: object;
  monitor: CommandMonitor;
  findTask: FindTask;
  writeReport(folder: string, task: Task, run: ReportedRun): Promise<void>;
  /** Starts whatever watches the folder while the command runs. */
  watch(): Promise<{ close(): Promise<void> } | undefined>;
}

/** What `run` and `train` share: the locked folder, its event log and the workers, all closed however `work` ends. */
export async function withRun(
  command: RunCommand,
  work: (folder: RunFolder, context: Context, log: EventLog) => Promise<RunMetrics>,
) {
  const { options, monitor } = command;
  const folder = await RunFolder.claim(options.out, options);
  let log: EventLog | undefined;
  let watcher;
  try {
    if (folder.resumed?.status === "finished") {
      const own = command.findTask(folder.resumed.task).options.train;
      resumedOptions(folder.resumed.options, pick({ ...resultOptions, ...own }, command.chosen), []);
      const message = `The run in ${folder.path} has already finished.`;
      monitor.emit({ type: "notice", code: "already-finished", message });
      return (await openFinishedRun(folder.path, command.findTask)).metrics;
    }
    watcher = await command.watch();
    if (!options.resume) await folder.setLogAside();
    const opened = (log = new EventLog(folder.file("events")));
    monitor.listeners.push((event) => opened.write(event));
    monitor.emit({ type: "start", command: command.name, resumed: folder.resumed !== undefined });
    const metrics = await withWorkers(options, monitor, (context) => work(folder, context, opened));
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
    await watcher?.close();
  }
}
