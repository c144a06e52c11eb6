import * as z from "zod";
import { choice, count, flag, fraction, type Parsed, underHeading } from "../options.js";
import { STRATEGY_NAMES } from "./strategies/registry.js";

const stepOptions = underHeading("Training", {
  epochs: count().optional().describe("passes over the training rows (default for a head: 8 to 20)"),
  batchSize: count()
    .optional()
    .describe("rows in one replica's step (default for a head: 32, or fewer where replicas have few rows)"),
  learningRate: z
    .number()
    .positive()
    .optional()
    .describe("the peak rate, used as given (default: follows the network and grows with the replicas)"),
  optimizer: choice(["nesterov", "sgd", "adam", "adamw"], "the update rule (default for a head: nesterov)"),
  momentum: fraction().default(0.9).describe("Nesterov momentum"),
  weightDecay: z
    .number()
    .min(0)
    .optional()
    .describe("L2 penalty on the weights (default for a head: searched, or 0.001)"),
  schedule: choice(["cosine", "linear", "step", "constant"], "how the rate falls (default for a head: cosine)"),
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
});

const averagingOptions = underHeading("Replicas and averaging", {
  replicas: count()
    .optional()
    .describe(
      "copies of the network that train side by side (default: --workers, the cores, or the cluster's threads)",
    ),
  averagingFrequency: count()
    .optional()
    .describe("steps in a round, at most one epoch (default: follows from the network and the replicas)"),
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
});

export const recipeOptions = { ...stepOptions, ...averagingOptions };

export type RecipeOptions = Parsed<typeof recipeOptions>;
