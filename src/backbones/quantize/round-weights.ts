import { type Observed, stepOf } from "./calibrate.js";
import type { Product } from "./products.js";

// Without VNNI, x86 adds two products of an activation and a weight in 16 bits, and 2 × 255 × 64 is the most that fits.
// Float arithmetic and depthwise convolutions, which widen each product first, can have the whole range.
const LARGEST_WEIGHT = { paired: 63, whole: 127 };
// A sum must stay within 32 bits, even where a channel is nothing but its bias.
const LARGEST_BIAS = 2 ** 29;

/** Weights on a grid for each output channel. The bias takes up what that rounding adds for the mean input. */
export function roundWeights(
  { kind, weights: { shape, data }, bias: given, groups }: Product,
  input: Observed,
  width: keyof typeof LARGEST_WEIGHT,
) {
  const [channels, inputs] = shape as [number, number];
  const [length, bias] = [data.length / channels, given.slice()];
  const [values, scales, area] = [new Int8Array(data.length), new Float32Array(channels), length / inputs];
  for (let channel = 0; channel < channels; channel++) {
    const start = channel * length;
    let largest = 0;
    for (let at = start; at < start + length; at++) largest = Math.max(largest, Math.abs(data[at]!));
    // In a matrix the pairs are neighbours, so it is their mean that must fit.
    if (kind === "matrix" && width === "paired") {
      largest = 0;
      for (let at = 0; at < length; at += 2)
        largest = Math.max(
          largest,
          (Math.abs(data[start + at]!) + Math.abs(at + 1 < length ? data[start + at + 1]! : 0)) / 2,
        );
    }
    scales[channel] = Math.max(
      largest / LARGEST_WEIGHT[width],
      Math.abs(bias[channel]!) / stepOf(input) / LARGEST_BIAS,
      1e-20,
    );
    const [scale, firstInput] = [scales[channel]!, Math.floor(channel / (channels / groups)) * inputs];
    let added = 0;
    for (let from = 0, at = start; from < inputs; from++) {
      let error = 0;
      for (const end = at + area; at < end; at++)
        error += scale * (values[at] = Math.round(data[at]! / scale)) - data[at]!;
      added += error * input.means[firstInput + from]!;
    }
    bias[channel]! -= added;
  }
  return { values, scales, bias };
}
