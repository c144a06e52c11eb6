import { basename, join, resolve } from "node:path";
import type { Skipped } from "../datasets/dataset.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { optionsOf, pick } from "../options/parse.js";
import { RUN_FILES, type Notice, type RunRecord, type TrainingSummary } from "../runs/records.js";
import { counted } from "../wording.js";
import { score } from "./figures.js";
import { headlinesOf, type Headline } from "./headlines.js";
import { LogFollower } from "./history/log-follower.js";
import type { HistorySummary } from "./history/run-history.js";
import { htmlPage } from "./html.js";
import { taskReport } from "./tasks/registry.js";
import type { ReportedRun, TaskReport } from "./tasks/task-report.js";

const MOST_SKIPPED = 500;
const MOST_FINDINGS = 100;
// These helped whoever watched the command, and say nothing about its result.
const PASSING_NOTICES = new Set(["kept-backbone", "waiting-for-workers", "redis-budget", "cache-unwritable"]);

export interface ReportView extends TaskReport, Pick<RunRecord, "task" | "version" | "backbone" | "machine"> {
  /** The name of the data's folder. */
  title: string;
  isEvaluation: boolean;
  headlines: Headline[];
  training: TrainingSummary;
  history: Pick<HistorySummary, "curves" | "stages" | "counts">;
  skipped: { count: number; first: Skipped[] };
  /** A job file that repeats the training. */
  job: Record<string, unknown>;
  trainedOn: { path: string; isStore: boolean; fingerprint: string };
  weightsSha256: string;
}

/** Writes `<folder>/report.html`, from the `predictions.csv` beside it and the run's event log. */
export async function writeRunReport(folder: string, run: ReportedRun): Promise<void> {
  const { record, metrics, data, isEvaluation } = run;
  const [ofTask, log] = await Promise.all([taskReport(folder, run), new LogFollower(run.eventsPath).read()]);
  const { curves, stages, counts } = log.summary();
  const { task, version, backbone, machine } = record;
  const view: ReportView = {
    ...{ task, version, backbone, machine, isEvaluation },
    ...ofTask,
    title: basename(resolve(data.root ?? data.store)),
    findings: [
      ...frameFindings(run),
      ...ofTask.findings,
      ...run.notices.filter(({ code }) => !PASSING_NOTICES.has(code)),
    ].slice(0, MOST_FINDINGS),
    headlines: headlinesOf(metrics),
    training: metrics.training,
    history: { curves, stages, counts },
    skipped: { count: data.skipped.length, first: data.skipped.slice(0, MOST_SKIPPED) },
    job: jobOf(record, ofTask),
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

function frameFindings({ record, metrics, data, notices }: ReportedRun): Notice[] {
  const findings: Notice[] = [];
  const find = (code: string, message: string) => {
    if (!notices.some((notice) => notice.code === code)) findings.push({ code, message });
  };
  const { test, validation } = metrics.splits;
  if (!test && !validation) {
    find(
      "nothing-held-out",
      "Every example was trained on, so these scores say little about new data. Use --test 0.2.",
    );
  } else if (!test) {
    find("no-test", "There is no test split. The validation split chose the model, so its scores are a little high.");
  }
  if (record.backbone?.isFallback) {
    find("fallback-backbone", `The backbone is ${record.backbone.name}, because the default could not be fetched.`);
  }
  if (data.skipped.length > 0)
    find("skipped-files", `${counted(data.skipped.length, "file was", "files were")} skipped.`);
  return findings;
}

function jobOf({ task, options, backbone }: RunRecord, { dataOptions }: TaskReport): Record<string, unknown> {
  const features = backbone && {
    backbone: backbone.name,
    layer: backbone.layer,
    preprocess: backbone.preprocess,
    ...(backbone.width === backbone.height && { imageSize: backbone.width }),
  };
  return pick(optionsOf("run"), { ...features, ...options, ...dataOptions, task });
}

function sentenceOf({ split, examples, figures }: Headline): string {
  const scores = figures.map(({ name, value }) => `${name} ${score(name, value)}`);
  return `${split} (${counted(examples, "example")}): ${scores.join(", ")}`;
}
