import * as z from "zod";
import { splitOptions } from "../data/options.js";
import { whereOptions } from "../executors/options.js";
import { flag, text, underHeading } from "../options.js";
import { recipeOptions } from "../training/options.js";
import { requireOption } from "./requirements.js";

export const storeOutput = {
  out: text("store").describe("the store to make or add to"),
  force: flag("replace a store that holds other features"),
};

export const metricOptions = underHeading("Training", {
  metricRules: z.enum(["sklearn", "dl4j"]).default("sklearn").describe("how macro averages treat a ratio of 0/0"),
});

const searchOption = underHeading("Training", {
  search: z.boolean().default(true).describe("train once with a fixed recipe, without comparing others first"),
});

/** The options that decide a run's result whatever its task. */
export const resultOptions = { ...splitOptions, ...searchOption, ...recipeOptions, ...metricOptions };

/** What `run` and `train` take whatever the task. */
export const runOptions = {
  out: text("dir").describe("the run folder to make"),
  force: flag("replace the run that the folder holds"),
  resume: flag("go on with the folder's unfinished run, with its options"),
  ...requireOption,
  ...resultOptions,
  ...whereOptions,
};
