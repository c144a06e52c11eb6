import type { Asked, CommandMonitor } from "../command.js";
import { InputError, messageOf } from "../errors.js";
import type { Executor } from "../executors/executor.js";
import { redisUrlOf, withWorkers } from "../executors/workers.js";
import { defaultThreads } from "../io/machine.js";
import { resolve } from "../io/paths.js";
import { type OptionSet, type Parsed, pick, portable } from "../options.js";
import { checkRecipeOptions } from "../training/defaults.js";
import { EventLog } from "./event-log.js";
import { resultOptions, type runOptions } from "./options.js";
import type { RunRecord } from "./records.js";
import { REQUEST_FORMAT, type RunRequest } from "./request.js";
import { changedOptions, type Layers, resolveOptions, type Values, valuesFrom } from "./resolve-options.js";
import { checkRequest, resume, type Resumed } from "./resume.js";
import { RunFolder } from "./run-folder.js";
import type { FindTask, ReportedRun, Task } from "./task.js";

/** A `run` or `train` command, with what it needs from the layers above. */
export interface RunCommand {
  name: string;
  input: string;
  options: Parsed<typeof runOptions>;
  asked: Asked<Values>;
  /** The options that tasks add to this command. */
  taskOptions: OptionSet;
  monitor: CommandMonitor;
  findTask: FindTask;
  writeReport(folder: string, task: Task, run: ReportedRun): Promise<void>;
  /** Starts whatever watches the folder while the command runs. */
  watch(): Promise<{ close(): Promise<void> } | undefined>;
}

/** A command at work in its folder. */
export interface OpenRun extends RunCommand {
  folder: RunFolder;
  executor: Executor;
  /** Where the options come from, as far as they bear on the result. */
  layers: Layers;
  request: RunRequest;
  resumed: Resumed | undefined;
  flushLog(): Promise<void>;
}

/** Locks the folder, saves the request and starts the log and the workers. A refusal leaves the folder as it was. */
export async function withRun<Result>(command: RunCommand, work: (run: OpenRun) => Promise<Result>): Promise<Result> {
  const { options, monitor } = command;
  const folder = await RunFolder.claim(options.out, options);
  let log: EventLog | undefined;
  let watcher;
  try {
    const [saved, record] = options.resume ? [folder.request, folder.request ? undefined : folder.record] : [];
    const { layers, request, resumed } = await takeUp(command, folder, saved, record);
    checkRecipeOptions(resolveOptions(layers).values);
    if (!resumed) await folder.saveRequest(request);
    if (record?.status !== "finished") {
      watcher = await command.watch();
      await folder.prepareLog(options.resume && !(saved && folder.record));
      log = new EventLog(folder.file("events"));
      monitor.listeners.push((event) => log?.write(event));
      monitor.emit({ type: "start", command: command.name, resumed: (saved ?? resumed) !== undefined });
    }
    if (options.resume && !saved && !resumed) {
      const message = `${folder.path} has no saved options to resume with, so this run has only those given now.`;
      monitor.emit({ type: "notice", code: "nothing-to-resume", message });
    }
    const run = { ...command, folder, layers, request, resumed, flushLog: async () => log?.flush() };
    const result = await withWorkers(options, monitor, ({ executor }) => work({ ...run, executor }));
    if (log?.failure) {
      const message = `${folder.file("events")} could not be written to its end (${messageOf(log.failure)}), so the report's curves are cut. The model and its scores are whole.`;
      monitor.emit({ type: "notice", code: "log-cut", message });
    }
    if (log) monitor.emit({ type: "end", status: "finished" });
    return result;
  } catch (error) {
    monitor.emit({
      type: "end",
      status: monitor.signal?.aborted ? "interrupted" : "failed",
      message: messageOf(error),
    });
    await log?.close();
    log = undefined;
    if (error instanceof InputError) await folder.undo();
    throw error;
  } finally {
    await log?.close();
    await folder.close();
    await watcher?.close();
  }
}

/** Begins a request, or goes on with the `saved` one, or with the run that has a `record`. */
async function takeUp(command: RunCommand, folder: RunFolder, saved?: RunRequest, record?: RunRecord) {
  const { input, options, asked } = command;
  const bearing = { ...command.taskOptions, ...resultOptions };
  const job = asked.job && { ...asked.job, values: pick(bearing, asked.job.values) };
  const layers: Layers = { flags: pick(bearing, asked.flags), job };
  const own = resolveOptions(layers);
  const given = portable(bearing, valuesFrom(own, "flag", "job", "derived"));
  const threads = redisUrlOf(options) ? undefined : options.workers || defaultThreads();
  const request: RunRequest = {
    ...(saved ?? { ...REQUEST_FORMAT, threads, job: job?.derived && resolve(job.path) }),
    input: resolve(input),
    require: options.require ?? saved?.require ?? record?.require,
    options: { ...saved?.options, ...given, ...(options.force && { force: true }) },
    sources: { ...saved?.sources, ...pick(given, own.sources) },
  };
  if (saved) {
    checkRequest(saved, input, given);
    layers.run = { values: saved.options, sources: saved.sources };
  }
  if (!record) return { layers, request, resumed: undefined };
  const flags = changedOptions(record.options, given);
  const places = { input, out: folder.path, checkpointPath: folder.file("checkpoint") };
  const resumed = await resume(record, command.findTask(record.task), flags, places);
  return { layers: { flags, run: { values: record.options } }, request, resumed };
}
