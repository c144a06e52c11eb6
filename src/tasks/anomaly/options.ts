import * as z from "zod";
import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { labelOptions } from "../../data/options.js";
import { omit, text } from "../../options.js";
import { explainOption } from "../../runs/model/explanations.js";
import { aimFields, targetOptions } from "../../runs/operating-point.js";

const reading = {
  ...labelOptions,
  good: text("classes")
    .optional()
    .describe(
      'the classes of good images, joined by commas (default: the only one trained on, and "good", "ok" or the like)',
    ),
};

export const options = {
  featurize: { ...candidateOptions, ...omit({ fit: true, fast: true }, backboneOptions), ...reading },
  train: {
    falseAlarmRate: z
      .number()
      .gt(0)
      .lt(1)
      .optional()
      .describe("set the threshold to flag this share of good images (default: 0.05)"),
    targetRecall: targetOptions.targetRecall,
  },
  evaluate: reading,
  predict: explainOption,
};

/** `good` is the label of the good images. Every other is a kind of defect. */
export const storeDetails = z.object({ good: z.string() });
export const runDetails = z.object({
  good: z.string(),
  threshold: z.number(),
  falseAlarmRate: z.number().optional(),
  target: aimFields.target,
});
export type Labelling = z.infer<typeof storeDetails>;
export type Alarm = z.infer<typeof runDetails>;
