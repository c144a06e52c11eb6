import { readdir, readFile, stat } from "node:fs/promises";
import { basename, join, resolve } from "node:path";
import { isLocked } from "../../io/folder-lock.js";
import { LogFollower } from "../../runs/history/log-follower.js";
import type { HistorySummary } from "../../runs/history/run-history.js";
import { commonRows, type Paired, paired } from "../../runs/paired.js";
import { readRunRecord, RUN_FILES, type RunMetrics, type RunRecord } from "../../runs/records.js";
import type { FindTask, TaskReport } from "../../runs/task.js";
import { readTested } from "../../runs/tested.js";
import type { TrainingSummary } from "../../training/fit.js";
import { type Headline, headlinesOf } from "../headlines.js";
import { contentOf } from "../html.js";
import type { ReportView } from "../run-report.js";

/** `waiting` has not begun; `stopped` ended without saying so, as a killed process does. */
export type RunState = "waiting" | "running" | "finished" | "interrupted" | "failed" | "stopped";

export interface RunStatus extends HistorySummary {
  name: string;
  state: RunState;
  task: string | null;
  backbone: string | null;
  options: Record<string, unknown>;
  /** Once the run has finished. */
  result: { headlines: Headline[]; training: TrainingSummary; sections?: TaskReport["sections"] } | null;
  hasReport: boolean;
  /** Side by side: this run against the first of its task, on the test examples that both have. */
  against?: { run: string; hasSameTest: boolean; shared: number; result: Paired | null };
}

/** What `/status` gives. */
export interface DashboardStatus {
  name: string;
  /** Whether the folder holds runs, and is not one itself. */
  isCollection: boolean;
  runs: RunStatus[];
}

const statOf = (path: string) => stat(path).catch(() => undefined);

/** Reads a run folder or a folder of runs, when asked and never otherwise. */
export class StatusReader {
  readonly #folder: string;
  readonly #findTask: FindTask;
  #runs = new Map<string, RunReader>();

  constructor(folder: string, findTask: FindTask) {
    this.#findTask = findTask;
    this.#folder = resolve(folder);
  }

  /** All runs, or the one named. Side by side, runs go without the curve of each replica. */
  async read(only?: string): Promise<DashboardStatus> {
    const isCollection = await this.#findRuns();
    const runs: RunStatus[] = [];
    for (const [name, reader] of this.#runs) {
      if (only !== undefined && name !== only) continue;
      const run = await reader.read(name);
      if (isCollection && only === undefined) for (const point of run.curves.rounds) point.losses = [];
      if (isCollection && only === undefined && run.result) run.result = { ...run.result, sections: undefined };
      runs.push(run);
    }
    for (const run of isCollection && only === undefined ? runs : []) {
      const first = runs.find(({ task, result }) => result?.headlines[0]!.split === "test" && task === run.task);
      if (!first || first === run || run.result?.headlines[0]!.split !== "test") continue;
      run.against = { run: first.name, ...(await this.#runs.get(run.name)!.against(this.#runs.get(first.name)!)) };
    }
    return { name: basename(this.#folder), isCollection, runs };
  }

  /** A name only picks among the runs that were found; it never becomes part of a path. */
  async report(name: string | undefined): Promise<Buffer | undefined> {
    const isCollection = await this.#findRuns();
    const run = this.#runs.get(name ?? (isCollection ? "" : basename(this.#folder)));
    return run && readFile(join(run.folder, RUN_FILES.report)).catch(() => undefined);
  }

  async #findRuns(): Promise<boolean> {
    const isRun = async (folder: string) =>
      Boolean((await statOf(join(folder, RUN_FILES.events))) ?? (await statOf(join(folder, RUN_FILES.record))));
    const inside = (await isRun(this.#folder)) ? [] : await readdir(this.#folder).catch(() => []);
    const folders: string[] = [];
    for (const name of inside.sort((a, b) => a.localeCompare(b, "en", { numeric: true }))) {
      if (await isRun(join(this.#folder, name))) folders.push(join(this.#folder, name));
    }
    const entries = (folders.length > 0 ? folders : [this.#folder]).map((folder) => {
      const known = this.#runs.get(basename(folder));
      return [basename(folder), known?.folder === folder ? known : new RunReader(folder, this.#findTask)] as const;
    });
    this.#runs = new Map(entries);
    return folders.length > 0;
  }
}

class RunReader {
  readonly folder: string;
  readonly #log: LogFollower;
  readonly #findTask: FindTask;
  #files: { stamp: string; record?: RunRecord | undefined; result: RunStatus["result"] } = { stamp: "", result: null };
  #against: { stamp: string; found: Omit<NonNullable<RunStatus["against"]>, "run"> } | undefined;

  constructor(folder: string, findTask: FindTask) {
    this.folder = folder;
    this.#findTask = findTask;
    this.#log = new LogFollower(join(folder, RUN_FILES.events));
  }

  async read(name: string): Promise<RunStatus> {
    // A run logs its end and then unlocks, so in this order one that ends meanwhile never looks killed.
    const isLive = await isLocked(this.folder).catch(() => false);
    const history = (await this.#log.read()).summary();
    const { record, result } = await this.#readFiles();
    const unended = isLive ? "running" : result ? "finished" : history.updatedAt === null ? "waiting" : "stopped";
    const state = history.end?.status ?? unended;
    const isFinished = state === "finished";
    return {
      name,
      state,
      task: record?.task ?? null,
      backbone: record?.backbone?.name ?? null,
      options: { ...record?.options },
      result: isFinished ? result : null,
      hasReport: isFinished && (await statOf(join(this.folder, RUN_FILES.report))) !== undefined,
      ...history,
      ...(isFinished && result && { syncs: result.training.syncs }),
      ...(state !== "running" && { current: null }),
    };
  }

  /** It is worked out once for each pair of finished runs. */
  async against(other: RunReader): Promise<Omit<NonNullable<RunStatus["against"]>, "run">> {
    const stamp = [this.#files.stamp, other.folder, other.#files.stamp].join();
    if (this.#against?.stamp === stamp) return this.#against.found;
    const [a, b] = await Promise.all([other, this].map((run) => run.#readTested().catch(() => undefined)));
    const rows = a && b ? commonRows(a, b) : [];
    const hasSameTest = rows.length === b?.names.length && rows.length === a?.names.length;
    const result = rows.length > 0 && a!.evidence.figure && b!.evidence.figure ? paired(a!, b!, rows) : null;
    this.#against = { stamp, found: { hasSameTest, shared: rows.length, result } };
    return this.#against.found;
  }

  async #readTested() {
    const metrics = await this.#readMetrics();
    return readTested(this.folder, this.#findTask(metrics.task), this.#files.record!, metrics);
  }

  async #readMetrics() {
    return JSON.parse(await readFile(join(this.folder, RUN_FILES.metrics), "utf8")) as RunMetrics;
  }

  /** The record changes last, so its time tells whether anything needs reading again. */
  async #readFiles() {
    const stats = await statOf(join(this.folder, RUN_FILES.record));
    const stamp = `${stats?.mtimeMs} ${stats?.size}`;
    if (stamp === this.#files.stamp) return this.#files;
    const found = await readRunRecord(this.folder).catch(() => undefined);
    const record = found?.status === "preparing" ? undefined : found;
    const result = record?.status === "finished" ? await this.#readResult().catch(() => null) : null;
    return (this.#files = { stamp, record, result });
  }

  async #readResult(): Promise<RunStatus["result"]> {
    const metrics = await this.#readMetrics();
    const report = await readFile(join(this.folder, RUN_FILES.report), "utf8")
      .then((page) => contentOf(page).view as ReportView)
      .catch(() => undefined);
    const sections = report?.isOnDashboard ? report.sections : undefined;
    return {
      headlines: report?.headlines ?? headlinesOf(this.#findTask(metrics.task), metrics),
      training: metrics.training,
      sections,
    };
  }
}
