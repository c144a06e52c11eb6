import { readFile } from "node:fs/promises";
import { basename, join, resolve } from "node:path";
import type { Skipped } from "../data/dataset.js";
import { score } from "../figures.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { LogFollower } from "../runs/history/log-follower.js";
import type { HistorySummary } from "../runs/history/run-history.js";
import { type CopiesAcross, RUN_FILES, type RunMetrics, type RunRecord } from "../runs/records.js";
import { readPredictions } from "../runs/results.js";
import type { ReportedRun, Task, TaskReport } from "../runs/task.js";
import type { TrainingSummary } from "../training/fit.js";
import type { Curve } from "../training/problem.js";
import { counted } from "../wording.js";
import { findingsOf } from "./findings.js";
import { type Headline, headlinesIn } from "./headlines.js";
import { htmlPage } from "./html.js";
import { thumbnailsOf } from "./thumbnails.js";

const MOST_SKIPPED = 500;
const COPY_SIDE = 128;
const MOST_COPY_GROUPS = 12;
const MOST_FINDINGS = 100;

export interface CopiesView extends Omit<CopiesAcross, "pairs"> {
  split: string;
  pairs: { path: string; thumbnail: string | undefined }[][];
}

/** The first few examples of the first few groups of `near-copies.csv`. */
export interface CopyGroupsView {
  count: number;
  first: { size: number; examples: { path: string; split: string; thumbnail?: string | undefined }[] }[];
}

export interface ReportView
  extends
    TaskReport,
    Pick<RunRecord, "task" | "version" | "backbone" | "machine">,
    Pick<RunMetrics, "search" | "tuning" | "refit" | "temperature"> {
  /** The names of the run's folder, and of the data's. */
  title: string;
  data: string;
  findingCount: number;
  /** By split. */
  curves: Record<string, Curve[]>;
  isEvaluation: boolean;
  headlines: Headline[];
  copies: CopiesView[];
  copyGroups: CopyGroupsView;
  training: TrainingSummary;
  history: Pick<HistorySummary, "curves" | "stages" | "counts">;
  skipped: { count: number; first: Skipped[] };
  /** A job file that repeats the training. */
  job: Record<string, unknown>;
  trainedOn: { path: string; isStore: boolean; fingerprint: string };
  weightsSha256: string;
}

/** Writes `<folder>/report.html`, from the `predictions.csv` beside it and the run's event log. */
export async function writeRunReport(folder: string, task: Task, run: ReportedRun): Promise<void> {
  const { record, metrics, data, isEvaluation } = run;
  const [ofTask, log] = await Promise.all([
    task.report?.(folder, run) ?? { findings: [], sections: null },
    new LogFollower(join(run.model.folder, RUN_FILES.events)).read(),
  ]);
  const headlines = await headlinesIn(folder, task, metrics);
  const findings = findingsOf(task, run, headlines, ofTask.findings);
  const { curves, stages, counts } = log.summary();
  const [{ version, machine }, { backbone }] = [record, record.tuned ?? record];
  const view: ReportView = {
    ...{ task: task.name, version, backbone, machine, isEvaluation },
    ...ofTask,
    title: basename(resolve(run.model.folder)),
    data: basename(resolve(data.root ?? data.store)),
    findings: findings.slice(0, MOST_FINDINGS),
    findingCount: findings.length,
    headlines,
    curves: await readFile(join(folder, RUN_FILES.curves), "utf8").then(
      (text) => JSON.parse(text) as ReportView["curves"],
      () => ({}),
    ),
    copies: await copiesOf(run),
    copyGroups: await copyGroupsOf(folder, run),
    training: metrics.training,
    ...(!isEvaluation && {
      search: metrics.search,
      tuning: metrics.tuning,
      refit: metrics.refit,
      temperature: metrics.temperature,
    }),
    history: { curves, stages, counts },
    skipped: { count: data.skipped.length, first: data.skipped.slice(0, MOST_SKIPPED) },
    job: record.options,
    trainedOn: {
      path: record.data.root ?? record.data.store,
      isStore: record.data.root === null,
      fingerprint: record.data.fingerprint,
    },
    weightsSha256: metrics.weightsSha256,
  };
  const summary = [...view.headlines.map(sentenceOf), ...view.findings.map(({ message }) => message)];
  const title = `${view.title}: ${isEvaluation ? "evaluation" : "training"} report`;
  await writeFileAtomic(join(folder, RUN_FILES.report), htmlPage(title, summary, { kind: "report", view }));
}

async function copiesOf({ metrics, data, model }: ReportedRun): Promise<CopiesView[]> {
  const splits = Object.entries(metrics.copies ?? {});
  const paths = splits.flatMap(([, { pairs }]) => pairs.flat());
  const thumbnails = await thumbnailsOf(data.root, paths, COPY_SIDE, model.whiteLevel);
  const pictured = (path: string) => ({ path, thumbnail: thumbnails.get(path) });
  return splits.map(([split, { pairs, ...rest }]) => ({
    split,
    ...rest,
    pairs: pairs.map((pair) => pair.map(pictured)),
  }));
}

async function copyGroupsOf(folder: string, { data, model }: ReportedRun): Promise<CopyGroupsView> {
  const groups: CopyGroupsView["first"] = [];
  const add = ([group, path, , split]: string[]) => {
    const own = (groups[Number(group) - 1] ??= { size: 0, examples: [] });
    if (own.size++ < 2) own.examples.push({ path: path!, split: split! });
  };
  await readPredictions(folder, add, "copies").catch(() => undefined);
  const first = groups.slice(0, MOST_COPY_GROUPS);
  const shown = first.flatMap(({ examples }) => examples);
  const thumbnails = await thumbnailsOf(
    data.root,
    shown.map(({ path }) => path),
    COPY_SIDE,
    model.whiteLevel,
  );
  for (const example of shown) example.thumbnail = thumbnails.get(example.path);
  return { count: groups.length, first };
}

function sentenceOf({ split, examples, figures }: Headline): string {
  const scores = figures.map(({ name, value }) => `${name} ${score(name, value)}`);
  return `${split} (${counted(examples, "example")}): ${scores.join(", ")}`;
}
