import { existsSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import type { CommandMonitor } from "../command.js";
import { InputError, messageOf } from "../errors.js";
import type { Executor } from "../executors/executor.js";
import { redisUrlOf, withWorkers } from "../executors/workers.js";
import { defaultThreads } from "../io/machine.js";
import { omit, parseOptions, pick, portable, type OptionSet, type Parsed } from "../options.js";
import { checkRecipeOptions } from "../training/defaults.js";
import { EventLog } from "./event-log.js";
import { resultOptions, type runOptions } from "./options.js";
import type { RunRecord } from "./records.js";
import { refuseChanges, refuseOtherInput, REQUEST_FORMAT, type RunRequest } from "./request.js";
import { RunFolder } from "./run-folder.js";
import type { FindTask, ReportedRun, Task } from "./task.js";

/** A `run` or `train` command, with what it needs from the layers above. */
export interface RunCommand {
  name: string;
  input: string;
  options: Parsed<typeof runOptions>;
  chosen: Record<string, unknown>;
  /** The options that tasks add to this command. */
  taskOptions: OptionSet;
  monitor: CommandMonitor;
  findTask: FindTask;
  writeReport(folder: string, task: Task, run: ReportedRun): Promise<void>;
  /** Starts whatever watches the folder while the command runs. */
  watch(): Promise<{ close(): Promise<void> } | undefined>;
}

/** A command at work in its folder. It has either a `request` to begin, or a run that is `resumed`. */
export interface OpenRun extends RunCommand {
  folder: RunFolder;
  executor: Executor;
  /** The options that this command was given, as far as they bear on the result. */
  given: Record<string, unknown>;
  request: RunRequest;
  resumed: RunRecord | undefined;
  flushLog(): Promise<void>;
}

/** Locks the folder, saves the request and starts the log and the workers. A refusal leaves the folder as it was. */
export async function withRun<Result>(command: RunCommand, work: (run: OpenRun) => Promise<Result>): Promise<Result> {
  const { options, monitor } = command;
  checkRecipeOptions(options);
  const folder = await RunFolder.claim(options.out, options);
  let log: EventLog | undefined;
  let watcher;
  try {
    const given = portable({ ...command.taskOptions, ...resultOptions }, command.chosen);
    const [saved, resumed] = options.resume ? [folder.request, folder.request ? undefined : folder.record] : [];
    const request = saved ? continued(saved, command, given) : newRequest(command, given);
    if (!resumed) await folder.saveRequest(request);
    if (resumed?.status !== "finished") {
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
    const run = { ...command, folder, given, request, resumed, flushLog: async () => log?.flush() };
    const result = await withWorkers(options, monitor, ({ executor }) => work({ ...run, executor }));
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

function newRequest({ input, options }: RunCommand, given: Record<string, unknown>): RunRequest {
  const threads = redisUrlOf(options) ? undefined : options.workers || defaultThreads();
  return {
    ...REQUEST_FORMAT,
    input: resolve(input),
    options: { ...given, ...(options.force && { force: true }) },
    threads,
  };
}

/** Options that are given again must agree with the saved request, or with the defaults that it left. */
function continued(saved: RunRequest, { input }: RunCommand, given: Record<string, unknown>): RunRequest {
  refuseOtherInput(saved, input);
  // A file that is no longer where it was may be named anew.
  const moved = Object.entries(saved.options).filter(([, value]) =>
    [value].flat().some((path) => typeof path === "string" && isAbsolute(path) && !existsSync(path)),
  );
  refuseChanges({ ...withDefaults({}), ...saved.options }, omit({ ...Object.fromEntries(moved), strict: true }, given));
  return { ...saved, input: resolve(input), options: { ...saved.options, ...given } };
}

/** Saved options, with the defaults of those that every task takes. */
export function withDefaults(options: Record<string, unknown>) {
  return { ...options, ...parseOptions("run", resultOptions, pick(resultOptions, options)) };
}
