// One definition of each option serves the flag, the job file and the API. Where the default depends on the task or
// the data, the option is optional here and its help says what happens.
import { z } from "zod";
import { STRATEGY_NAMES } from "../training/strategies/registry.js";
import { count, flag, fraction, text } from "./option-types.js";
import { taskDataOptions, taskSettingOptions } from "./task-options.js";

export const dataOptions = {
  ...taskDataOptions,
  labels: text("file").optional().describe("a CSV or TSV of path, label and optional split, in place of class folders"),
  strict: flag("stop at an unreadable file, in place of skipping it"),
};

export const backboneOptions = {
  backbone: text("name, path or URL")
    .optional()
    .describe("the frozen CNN (default: the store's, or mobilenet-v1-0.75)"),
  layer: text("name").optional().describe("where to cut the backbone (default: its classifier's input)"),
  imageSize: count()
    .max(4096)
    .optional()
    .describe("the side in pixels that images are resized to (default: the backbone's)"),
  preprocess: text("name").optional().describe("the backbone's pixel scaling: tf, unit, raw, torch or caffe"),
};

export const splitOptions = {
  validation: fraction()
    .optional()
    .describe(
      "share of the training images held out for validation, where the input has no such split; 0 for none (default: 0.1)",
    ),
  test: fraction().optional().describe("share held out for the test, likewise (default: 0.2)"),
};

export const networkOptions = {
  hidden: z
    .union([z.int().min(0), z.array(count())])
    .transform((units) => (Array.isArray(units) ? units : units > 0 ? [units] : []))
    .meta({ placeholder: "n,n,...", expected: "whole numbers, such as 256 or 256,128" })
    .optional()
    .describe("the widths of the head's hidden layers (default: none)"),
  dropout: fraction()
    .optional()
    .describe("dropout after each hidden layer, or on the features where there is none (default: 0)"),
  labelSmoothing: fraction().optional().describe("share of each target spread over all classes (default: 0)"),
  classWeights: z
    .union([z.literal("balanced"), z.record(z.string(), z.number().min(0))])
    .meta({ placeholder: "weights", expected: '"balanced", or pairs such as cat=2,dog=0.5' })
    .optional()
    .describe('"balanced", or loss weights by class such as cat=2,dog=0.5'),
};

export const trainingOptions = {
  epochs: count().optional().describe("passes over the training rows (default for a head: 20)"),
  batchSize: count()
    .optional()
    .describe("rows in one replica's step (default for a head: 32, or fewer where replicas have few rows)"),
  learningRate: z
    .number()
    .positive()
    .optional()
    .describe("the peak rate, used as given (default: follows the network and grows with the replicas)"),
  optimizer: z.enum(["nesterov", "sgd", "adam"]).optional().describe("the update rule (default for a head: nesterov)"),
  momentum: fraction().default(0.9).describe("Nesterov momentum"),
  weightDecay: z.number().min(0).optional().describe("L2 penalty on the weights (default for a head: 0.001)"),
  schedule: z
    .enum(["cosine", "linear", "step", "constant"])
    .optional()
    .describe("how the rate falls (default for a head: cosine)"),
  warmup: z
    .number()
    .min(0)
    .max(1)
    .optional()
    .describe("share of the steps over which the rate rises (default for a head: 0.1, or 0 with --learning-rate)"),
  evalEvery: count().default(1).describe("epochs between validations"),
  patience: z
    .int()
    .min(0)
    .optional()
    .describe("validations without a better model before stopping; 0 never stops (default for a head: 0)"),
  seed: z.int().default(1).describe("fixes the splits, the starting weights and the order of rows"),
};

export const averagingOptions = {
  replicas: count()
    .optional()
    .describe("copies of the network that train side by side (default: --workers, or the cores)"),
  averagingFrequency: count()
    .optional()
    .describe("steps in a round, at most one epoch (default: follows from the network's shapes)"),
  strategy: z.enum(STRATEGY_NAMES).default("periodic").describe("when replicas are averaged"),
  threshold: z
    .union([z.number().min(0), z.literal(Infinity), z.enum(["auto", "Infinity"])])
    .transform((value) => (value === Infinity ? "Infinity" : value))
    .meta({ placeholder: "distance", expected: 'a number from 0, "Infinity" or "auto"' })
    .default("auto")
    .describe("dynamic: sync when a replica is further than this from the global model"),
  distance: z.enum(["l1", "l2"]).default("l1").describe("dynamic: how that distance is measured"),
  resetOptimizer: flag("restart the optimizer at each sync, as DL4J does, in place of averaging its state"),
  outerLearningRate: z.number().positive().default(1).describe("multiplies the averaged update at each sync"),
  outerMomentum: fraction().default(0).describe("momentum on the averaged update"),
  outerOptimizer: z.enum(["nesterov", "momentum"]).default("nesterov").describe("the form of that momentum"),
  transfer: z.enum(["float32", "float16"]).default("float32").describe("the precision in which weights travel"),
};

export const metricOptions = {
  metricRules: z.enum(["sklearn", "dl4j"]).default("sklearn").describe("how macro averages treat a ratio of 0/0"),
};

export const redisOptions = {
  redis: text("url").optional().describe("the Redis server of a BullMQ cluster (or set HEADSTART_REDIS_URL)"),
  redisPrefix: text("prefix").default("headstart").describe("the start of every Redis key"),
};

export const threadOptions = {
  workers: count().max(1024).optional().describe("local threads (default: the cores)"),
};

export const whereOptions = {
  workers: z.int().min(0).max(1024).optional().describe("local threads (default: the cores; with --redis, none)"),
  ...redisOptions,
  redisBudget: z
    .number()
    .min(1)
    .default(128)
    .describe("megabytes of blobs that this command may hold in Redis at one time"),
};

/** The options that decide a run's weights. A resumed run keeps them. */
export const settingOptions = {
  ...splitOptions,
  ...taskSettingOptions,
  ...networkOptions,
  ...trainingOptions,
  ...averagingOptions,
};

export type Parsed<Group extends z.ZodRawShape> = z.output<z.ZodObject<Group>>;
export type SettingOptions = Parsed<typeof settingOptions>;
export type FeatureOptions = Parsed<typeof dataOptions & typeof backboneOptions & typeof splitOptions> & {
  force: boolean;
};
