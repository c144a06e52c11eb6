import { join } from "node:path";
import { z } from "zod";
import * as api from "../index.js";
import { csvLine } from "../io/csv.js";
import type { CommandName } from "../options/commands.js";
import { flag } from "../options/option-types.js";
import type { Options } from "../pipeline/controls.js";
import { pagePath } from "../pipeline/page-output.js";
import { readRunRecord, RUN_FILES, type Metrics, type RunRecord } from "../runs/records.js";
import { taskNamed, type TaskName } from "../tasks/registry.js";
import { describeInspection } from "./inspection-summary.js";
import { describeStudy } from "./scale-summary.js";
import {
  describeBackbones,
  describeCluster,
  describeLayers,
  describeScores,
  describeStore,
  describeTraining,
} from "./summaries.js";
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

export interface CliCommand<Name extends CommandName> {
  arguments: string;
  summary: string;
  /** Flags that only shape the output, and so are not options of the API. */
  display?: Record<string, z.ZodType>;
  /** What to tell the user after Ctrl-C. */
  afterInterrupt?: string;
  execute(args: string[], options: Options<Name>, display: Record<string, unknown>): Promise<Outcome>;
}

const RESUME_HINT = "To go on from the last checkpoint, run the same command with --resume (and without --force).";

function trained(metrics: Metrics<TaskName>, out: string): Outcome {
  return {
    value: metrics,
    text: `${describeScores(metrics)}\n\n${describeTraining(metrics)}\nReport: ${join(out, RUN_FILES.report)}`,
  };
}

function pageLine(out: string | undefined): string {
  return out === undefined ? "\n\nAdd --out <page.html> to see this with charts." : `\n\nPage: ${pagePath(out)}`;
}

export const COMMANDS: { [Name in CommandName]: CliCommand<Name> } = {
  run: {
    arguments: "<images>",
    summary: "featurize, train, score and report",
    afterInterrupt: RESUME_HINT,
    execute: async ([images], options) => trained(await api.run(images!, options), options.out),
  },
  featurize: {
    arguments: "<images>",
    summary: "put images through a frozen backbone and store the features",
    afterInterrupt: "What was computed is kept. Run the same command to go on.",
    async execute([images], options) {
      const value = await api.featurize(images!, options);
      return { value, text: describeStore(value, options.out) };
    },
  },
  import: {
    arguments: "<features.npy>",
    summary: "make a store from embeddings that you already have",
    async execute([features], options) {
      const value = await api.importEmbeddings(features!, options);
      return { value, text: describeStore(value, options.out) };
    },
  },
  train: {
    arguments: "<store>",
    summary: "train on a store, score and report",
    afterInterrupt: RESUME_HINT,
    execute: async ([store], options) => trained(await api.train(store!, options), options.out),
  },
  evaluate: {
    arguments: "<dir> [images-or-store]",
    summary: "score a finished run on new data",
    async execute([folder, data], options) {
      const out = options.out ?? (data === undefined ? folder! : join(folder!, RUN_FILES.evaluation));
      const scored = (value: Metrics<TaskName>) => ({
        value,
        text: `${describeScores(value)}\n\nReport: ${join(out, RUN_FILES.report)}`,
      });
      return api.evaluate(folder!, data, options).then(scored, (failure: unknown) => {
        if (failure instanceof api.AccuracyError) return { ...scored(failure.metrics), failure };
        throw failure;
      });
    },
  },
  predict: {
    arguments: "<dir> <files-or-folders...>",
    summary: "label images with a finished run",
    display: {
      csv: flag("print CSV"),
      format: z.enum(["table", "csv", "json"]).optional().describe("how to print (default: table)"),
    },
    async execute([folder, ...inputs], options, { csv, format }) {
      const value = await api.predict(folder!, inputs, options);
      const { task } = (await readRunRecord(folder!)) as RunRecord;
      const table = taskNamed(task).predictionTable(value);
      if (format === "json") return { value, text: `${JSON.stringify(value)}\n`, isRaw: true };
      if (csv || format === "csv")
        return { value, text: [table.header, ...table.rows].map(csvLine).join(""), isRaw: true };
      return { value, text: formatTable(table) };
    },
  },
  export: {
    arguments: "<dir>",
    summary: "write a finished run's model as ONNX or TF.js",
    async execute([folder], options) {
      const value = await api.exportModel(folder!, options);
      return { value, text: `Wrote ${value.files.join(" and ")}. To use it:\n\n${value.usage.trimEnd()}` };
    },
  },
  inspect: {
    arguments: "<images>",
    summary: "look at a data set before training",
    async execute([images], options) {
      const value = await api.inspect(images!, options);
      return { value, text: describeInspection(value) + pageLine(options.out) };
    },
  },
  scale: {
    arguments: "[store]",
    summary: "find out how many workers to use",
    async execute([store], options) {
      const value = await api.scale(store, options);
      return { value, text: describeStudy(value) + pageLine(options.out) };
    },
  },
  dashboard: {
    arguments: "<dir>",
    summary: "serve a live page for a run, or compare a folder of runs",
    // The server keeps the process alive until the signal closes it.
    execute: async ([folder], options) => ({ value: { url: (await api.dashboard(folder!, options)).url } }),
  },
  worker: {
    arguments: "",
    summary: "serve a cluster's jobs until stopped",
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
  },
  status: {
    arguments: "",
    summary: "list a cluster's workers, runs and queue depth",
    async execute(_, options) {
      const value = await api.status(options);
      return { value, text: describeCluster(value) };
    },
  },
  backbones: {
    arguments: "[name-path-or-url]",
    summary: "list the built-in backbones, or one model's layers",
    display: {
      backbone: z.string().meta({ placeholder: "name" }).optional().describe("the model, in place of the argument"),
    },
    async execute([argument], options, display) {
      const backbone = argument ?? (display.backbone as string | undefined);
      if (backbone === undefined) return api.backbones().then((value) => ({ value, text: describeBackbones(value) }));
      const value = await api.backboneLayers(backbone, options);
      return { value, text: describeLayers(value) };
    },
  },
};
