import * as z from "zod";
import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { labelOptions } from "../../data/options.js";
import type { SplitChoice } from "../../data/splits/stored-splits.js";
import { choice, fraction, type Parsed, underHeading } from "../../options.js";
import { explainOption } from "../../runs/model/explanations.js";
import { aimFields, targetOptions } from "../../runs/operating-point.js";
import { fineTuneOption, tuningOptions } from "../../runs/tuning/options.js";
import { classWeightOptions } from "../../training/class-weights.js";
import { headOptions } from "../../training/head-setup.js";

const CNN_HEADING = "A CNN trained from pixels";

const networkOption = underHeading(CNN_HEADING, {
  network: choice(["head", "cnn"], "dense layers on a backbone's features, or a CNN with no backbone (default: head)"),
});

export const cnnOptions = underHeading(CNN_HEADING, {
  shift: z.int().min(0).optional().describe("move each training image by up to this many pixels (default: 0)"),
});

const layerOptions = underHeading("Training", {
  ...headOptions,
  labelSmoothing: fraction().optional().describe("share of each target spread over all classes (default: 0)"),
});

export const options = {
  featurize: { ...candidateOptions, ...labelOptions, ...backboneOptions, ...networkOption, ...tuningOptions },
  train: {
    ...layerOptions,
    ...targetOptions,
    ...classWeightOptions,
    ...networkOption,
    ...cnnOptions,
    ...fineTuneOption,
    flip: tuningOptions.flip,
  },
  evaluate: labelOptions,
  predict: explainOption,
};

export type FeatureOptions = Parsed<typeof options.featurize>;
export type TrainingOptions = Parsed<typeof options.train> & SplitChoice;

/** Only a run with --positive has them. It flags an image where that class's probability reaches the threshold. */
export const runDetails = z.object({ ...aimFields, positive: z.string(), threshold: z.number() }).optional();
export type OperatingPoint = z.infer<typeof runDetails>;
