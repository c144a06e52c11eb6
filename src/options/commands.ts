import { z } from "zod";
import { backboneOptions, dataOptions, metricOptions, redisOptions, settingOptions } from "./groups.js";
import { splitOptions, threadOptions, whereOptions } from "./groups.js";
import { flag, text } from "./option-types.js";
import { taskPredictOptions, taskReadingOptions } from "./task-options.js";

const storeOutput = {
  out: text("store").describe("the store to make or add to"),
  force: flag("replace a store that holds other features"),
};

const runOutput = {
  out: text("dir").describe("the run folder to make"),
  force: flag("replace the run that the folder holds"),
  resume: flag("go on from the folder's last checkpoint, with its options"),
};

const pageOutput = {
  out: text("page.html").optional().describe("also write the findings as a page"),
  force: flag("replace that page if it exists"),
};

const dashboardAddress = {
  port: z.int().min(0).max(65535).default(0).describe("the dashboard's port; 0 takes any free one"),
  host: text("address").default("127.0.0.1").describe("the address that the dashboard listens on"),
};

const training = {
  ...runOutput,
  ...settingOptions,
  ...metricOptions,
  ...whereOptions,
  dashboard: flag("serve a live page while the command runs"),
  ...dashboardAddress,
};

export const COMMAND_OPTIONS = {
  run: z.strictObject({ ...runOutput, ...dataOptions, ...backboneOptions, ...training }),
  featurize: z.strictObject({ ...storeOutput, ...dataOptions, ...backboneOptions, ...splitOptions, ...whereOptions }),
  import: z.strictObject({
    labels: text("file").describe("a text file with one label a line, in the order of the rows"),
    ...storeOutput,
    ...splitOptions,
  }),
  train: z.strictObject(training),
  evaluate: z.strictObject({
    out: text("dir").optional().describe("where the new scores and report go (default: <dir>/evaluation)"),
    split: z
      .enum(["train", "validation", "test", "all"])
      .optional()
      .describe("which of the input's own splits to score (default: test where it has one, else all)"),
    minAccuracy: z.number().min(0).max(1).optional().describe("fail, with exit code 1, below this test accuracy"),
    labels: dataOptions.labels,
    strict: dataOptions.strict,
    ...taskReadingOptions,
    ...metricOptions,
    ...whereOptions,
  }),
  predict: z.strictObject({
    top: z.int().min(1).default(5).describe("how many labels to list for each image"),
    strict: dataOptions.strict,
    ...taskPredictOptions,
    ...threadOptions,
  }),
  export: z.strictObject({
    format: z
      .enum(["onnx", "tfjs"])
      .default("onnx")
      .describe("one ONNX file of the whole model, or a TF.js folder of the head"),
    out: text("path").describe("the file or folder to write"),
    force: flag("replace an earlier export"),
  }),
  inspect: z.strictObject({ labels: dataOptions.labels, ...pageOutput }),
  scale: z.strictObject({
    timings: text("file")
      .optional()
      .describe("timings from your own cluster: a CSV of workers and seconds, examplesPerSecond or speedup"),
    trialSeconds: z.number().positive().default(2).describe("how long each worker count is timed"),
    ...pageOutput,
    ...settingOptions,
    ...whereOptions,
  }),
  dashboard: z.strictObject(dashboardAddress),
  worker: z.strictObject({
    ...redisOptions,
    ...threadOptions,
    name: text("name").optional().describe("how the worker appears in logs and status (default: host and process id)"),
    cacheSize: z.number().min(1).default(4096).describe("megabytes of backbones and rows to keep on disk"),
  }),
  status: z.strictObject(redisOptions),
  backbones: z.strictObject({}),
};

export type CommandName = keyof typeof COMMAND_OPTIONS;
export type GivenOptions<Name extends CommandName> = z.input<(typeof COMMAND_OPTIONS)[Name]>;
export type ParsedOptions<Name extends CommandName> = z.output<(typeof COMMAND_OPTIONS)[Name]>;
