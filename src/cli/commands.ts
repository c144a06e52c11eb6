import { join } from "node:path";
import type { Options } from "../command.js";
import { COMPARE_OPTIONS } from "../commands/compare.js";
import { EVALUATE_OPTIONS } from "../commands/evaluate.js";
import { EXPORT_OPTIONS } from "../commands/export.js";
import { FEATURIZE_OPTIONS } from "../commands/featurize.js";
import { IMPORT_OPTIONS } from "../commands/import.js";
import { INSPECT_OPTIONS } from "../commands/inspect.js";
import { PREDICT_OPTIONS } from "../commands/predict.js";
import { RUN_OPTIONS } from "../commands/run.js";
import { SCALE_OPTIONS } from "../commands/scale.js";
import { SERVE_OPTIONS } from "../commands/serve.js";
import { SIMILAR_OPTIONS } from "../commands/similar.js";
import { TRAIN_OPTIONS } from "../commands/train.js";
import { WORKER_OPTIONS } from "../commands/worker.js";
import { redisOptions } from "../executors/options.js";
import { percent } from "../figures.js";
import * as api from "../index.js";
import { csvLine } from "../io/csv.js";
import { choice, flag, type OptionSet, text } from "../options.js";
import { comparisonInWords } from "../pages/comparison-page.js";
import { addressOptions } from "../pages/dashboard/options.js";
import { pagePath } from "../pages/page-output.js";
import { readRunRecord, RUN_FILES, type RunMetrics, type RunRecord } from "../runs/records.js";
import { taskNamed } from "../tasks/registry.js";
import { describeInspection } from "./inspection-summary.js";
import { describeStudy } from "./scale-summary.js";
import * as describe from "./summaries.js";
import { formatTable, printable } from "./text.js";

export interface Outcome {
  /** Printed with `--json`. */
  value?: unknown;
  /** Printed otherwise. */
  text?: string;
  /** Whether `text` is data for a program, to be written as it is. */
  isRaw?: boolean;
  /** Reported after the output, with a failing exit code. */
  failure?: Error;
}

export interface CliCommand<Set extends OptionSet = OptionSet> {
  arguments: string;
  summary: string;
  /** What follows `headstart <name>` in the example of `--help`. */
  example: string;
  options: Set;
  /** The options that `--help` leads with, beside those that have no heading. */
  leading?: string[];
  /** Flags that only shape the output, and so are not options of the API. */
  display?: OptionSet;
  /** What to tell the user after Ctrl-C. */
  afterInterrupt?: string;
  execute(args: string[], options: Options<Set>, display: Record<string, unknown>): Promise<Outcome>;
}

const RESUME_HINT = "To go on, run the same command with --resume (and without --force).";

/** A command that fails its gate prints its scores all the same. */
function scored(
  metrics: Promise<RunMetrics>,
  out: string,
  more: (metrics: RunMetrics) => string = () => "",
): Promise<Outcome> {
  const outcome = (value: RunMetrics) => ({
    value,
    text: `${describe.scores(value)}\n\n${more(value)}Report: ${join(out, RUN_FILES.report)}`,
  });
  return metrics.then(outcome, (failure: unknown) => {
    if (failure instanceof api.AccuracyError) return { ...outcome(failure.metrics), failure };
    throw failure;
  });
}

const trained = (metrics: RunMetrics) => `${describe.search(metrics)}${describe.training(metrics)}\n`;

function pageLine(out: string | undefined): string {
  return out === undefined ? "\n\nAdd --out <page.html> to see this with charts." : `\n\nPage: ${pagePath(out)}`;
}

const command = <Set extends OptionSet>(definition: CliCommand<Set>) => definition as CliCommand;

export const COMMANDS: Record<string, CliCommand> = {
  run: command({
    arguments: "<images>",
    summary: "featurize, train, score and report",
    example: "photos --out runs/photos",
    options: RUN_OPTIONS,
    leading: ["labels", "preset", "backbone", "test", "workers"],
    afterInterrupt: RESUME_HINT,
    execute: ([images], options) => scored(api.run(images!, options), options.out, trained),
  }),
  featurize: command({
    arguments: "<images>",
    summary: "put images through a frozen backbone and store the features",
    example: "photos --out features",
    options: FEATURIZE_OPTIONS,
    leading: ["labels", "preset", "backbone", "workers"],
    afterInterrupt: "What was computed is kept. Run the same command to go on.",
    async execute([images], options) {
      const value = await api.featurize(images!, options);
      return { value, text: describe.store(value, options.out) };
    },
  }),
  import: command({
    arguments: "<features.npy>",
    summary: "make a store from embeddings that you already have",
    example: "features.npy --labels labels.txt --out features",
    options: IMPORT_OPTIONS,
    async execute([features], options) {
      const value = await api.importEmbeddings(features!, options);
      return { value, text: describe.store(value, options.out) };
    },
  }),
  train: command({
    arguments: "<store>",
    summary: "train on a store, score and report",
    example: "features --out runs/hidden --hidden 256",
    options: TRAIN_OPTIONS,
    leading: ["test", "epochs", "hidden", "workers"],
    afterInterrupt: RESUME_HINT,
    execute: ([store], options) => scored(api.train(store!, options), options.out, trained),
  }),
  evaluate: command({
    arguments: "<dir> [images-or-store]",
    summary: "score a finished run on new data",
    example: "runs/photos new-photos --require 'accuracy>=0.9'",
    options: EVALUATE_OPTIONS,
    leading: ["labels", "strict", "metricRules"],
    async execute([folder, data], options) {
      const out = options.out ?? (data === undefined ? folder! : join(folder!, RUN_FILES.evaluation));
      return scored(api.evaluate(folder!, data, options), out);
    },
  }),
  compare: command({
    arguments: "<a> <b> [images-or-store]",
    summary: "say whether one run is better than another, on examples that neither was trained on",
    example: "runs/last-week runs/this-week --out comparison.html",
    options: COMPARE_OPTIONS,
    leading: ["labels"],
    async execute([a, b, data], options) {
      const value = await api.compare(a!, b!, data, options);
      const page =
        options.out === undefined
          ? "Add --out <page.html> to see the examples that they differ on."
          : `Page: ${pagePath(options.out)}`;
      return { value, text: [...comparisonInWords(value, [a!, b!]), page].join("\n\n") };
    },
  }),
  predict: command({
    arguments: "<dir> <files-or-folders...>",
    summary: "label images with a finished run",
    example: "runs/photos new.jpg more-photos --csv",
    options: PREDICT_OPTIONS,
    leading: ["strict", "explain"],
    display: {
      csv: flag("print CSV"),
      format: choice(["table", "csv", "json"], "how to print (default: table)"),
    },
    async execute([folder, ...inputs], options, { csv, format }) {
      const value = await api.predict(folder!, inputs, options);
      const { task } = (await readRunRecord(folder!)) as RunRecord;
      const table = taskNamed(task).predictionTable(value);
      if (format === "json") return { value, text: `${JSON.stringify(value)}\n`, isRaw: true };
      if (csv || format === "csv")
        return { value, text: [table.header, ...table.rows].map(csvLine).join(""), isRaw: true };
      const pictures = value.some(({ heatMapFile }) => heatMapFile) ? `\n\nHeat maps: ${options.explain}` : "";
      return { value, text: formatTable(table) + pictures };
    },
  }),
  similar: command({
    arguments: "<store-or-run> <files-or-folders...>",
    summary: "list the stored images that are most like some images",
    example: "features new.jpg --top 10 --out similar.html",
    options: SIMILAR_OPTIONS,
    async execute([store, ...images], options) {
      const value = await api.similar(store!, images, options);
      const rows = value.flatMap(({ path, similar }) =>
        similar.map((match, at) => [at === 0 ? path : "", match.path, match.similarity]),
      );
      const page = options.out === undefined ? "Add --out <page.html> to see them." : `Page: ${pagePath(options.out)}`;
      return { value, text: `${formatTable({ header: ["image", "similar", "similarity"], rows }, 2)}\n\n${page}` };
    },
  }),
  serve: command({
    arguments: "<dir>",
    summary: "serve a finished run over HTTP, with a page to try it",
    example: "runs/photos --port 8080",
    options: SERVE_OPTIONS,
    async execute([folder], options) {
      const { url } = await api.serve(folder!, options);
      return { value: { url }, text: `Try the model at ${url} or POST an image to ${url}predict. Ctrl-C stops it.` };
    },
  }),
  export: command({
    arguments: "<dir>",
    summary: "write a finished run's model as ONNX or TF.js",
    example: "runs/photos --out photos.onnx",
    options: EXPORT_OPTIONS,
    async execute([folder], options) {
      const value = await api.exportModel(folder!, options);
      const accuracy = value.split ? ` This head's ${value.split} accuracy is ${percent(value.accuracy!)}.` : "";
      return { value, text: `Wrote ${value.files.join(" and ")}.${accuracy} To use it:\n\n${value.usage.trimEnd()}` };
    },
  }),
  inspect: command({
    arguments: "<images>",
    summary: "look at a data set before training",
    example: "photos --out inspection.html",
    options: INSPECT_OPTIONS,
    async execute([images], options) {
      const value = await api.inspect(images!, options);
      return { value, text: describeInspection(value) + pageLine(options.out) };
    },
  }),
  scale: command({
    arguments: "[store]",
    summary: "find out how many workers to use",
    example: "features --out scale.html",
    options: SCALE_OPTIONS,
    leading: ["workers"],
    async execute([store], options) {
      const value = await api.scale(store, options);
      return { value, text: describeStudy(value) + pageLine(options.out) };
    },
  }),
  dashboard: command({
    arguments: "<dir>",
    summary: "serve a live page for a run, or compare a folder of runs",
    example: "runs --port 9000",
    options: addressOptions,
    // The server keeps the process alive until the signal closes it.
    execute: async ([folder], options) => ({ value: { url: (await api.dashboard(folder!, options)).url } }),
  }),
  worker: command({
    arguments: "",
    summary: "serve a cluster's jobs until stopped",
    example: "--redis redis://localhost:6379",
    options: WORKER_OPTIONS,
    async execute(_, options, { json, quiet }) {
      await api.worker({
        ...options,
        onLog: (event) => {
          if (json) console.log(JSON.stringify(event));
          else if (!quiet) console.log(printable(`${event.time} ${event.message}`).replaceAll("\n", " "));
        },
      });
      return {};
    },
  }),
  status: command({
    arguments: "",
    summary: "list a cluster's workers, runs and queue depth",
    example: "--redis redis://localhost:6379",
    options: redisOptions,
    async execute(_, options) {
      const value = await api.status(options);
      return { value, text: describe.cluster(value) };
    },
  }),
  backbones: command({
    arguments: "[name-path-or-url]",
    summary: "list the built-in backbones, or one model's layers",
    example: "mobilenet-v1-0.75",
    options: {},
    display: {
      backbone: text("name").optional().describe("the model, in place of the argument"),
    },
    async execute([argument], options, display) {
      const backbone = argument ?? (display.backbone as string | undefined);
      if (backbone === undefined) return api.backbones().then((value) => ({ value, text: describe.backbones(value) }));
      const value = await api.backboneLayers(backbone, options);
      return { value, text: describe.layers(value) };
    },
  }),
};
