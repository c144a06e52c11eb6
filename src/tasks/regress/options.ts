import * as z from "zod";
import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { labelOptions } from "../../data/options.js";
import { fineTuneOption, tuningOptions } from "../../runs/tuning/options.js";
import { headOptions } from "../../training/head-setup.js";

export const options = {
  featurize: { ...candidateOptions, ...labelOptions, ...backboneOptions, ...tuningOptions },
  train: { ...headOptions, ...fineTuneOption },
  evaluate: labelOptions,
  predict: {},
};

/** For each target: the network gives (value − mean) / deviation, and an interval reaches `margin` each way. */
export const runDetails = z.object({
  scales: z.array(z.object({ mean: z.number(), deviation: z.number(), margin: z.number() })),
});
export type Scales = z.infer<typeof runDetails>;

export const COVERAGE = 0.9;

export function estimateOf(output: number, { mean, deviation, margin }: Scales["scales"][number]) {
  // Rounded at a millionth of the deviation, which is all that float32 has, however large the mean is.
  const digits = (value: number) => Math.min(15, Math.max(1, 7 + Math.ceil(Math.log10(Math.abs(value) / deviation))));
  const [value, low, high] = [0, -margin, margin]
    .map((shift) => mean + deviation * output + shift)
    .map((end) => Number(end.toPrecision(digits(end))));
  return { value: value!, low: low!, high: high! };
}
