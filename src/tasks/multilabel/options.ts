import * as z from "zod";
import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { labelOptions } from "../../data/options.js";
import { explainOption } from "../../runs/model/explanations.js";
import { aimFields, targetOptions } from "../../runs/operating-point.js";
import { fineTuneOption, tuningOptions } from "../../runs/tuning/options.js";
import { headOptions } from "../../training/head-setup.js";

export const options = {
  featurize: { ...candidateOptions, ...labelOptions, ...backboneOptions, ...tuningOptions },
  train: { ...targetOptions, ...headOptions, ...fineTuneOption },
  evaluate: labelOptions,
  predict: explainOption,
};

/** For each label, the least probability at which an image has it. */
export const runDetails = z.object({ thresholds: z.array(z.number()), ...aimFields });
export type Thresholds = z.infer<typeof runDetails>;
