// A transformer has a few channels whose values dwarf the rest, which one grid for all would round away. Dividing each
// channel by a factor and multiplying its weights by it shares the difficulty between the two (SmoothQuant, Xiao et al. 2023).
import { type Observed, rangeOver } from "./calibrate.js";
import type { Product } from "./products.js";

/** So that a channel which was quiet in the few images that were measured keeps room for others. */
const LEAST_SHARE_OF_MEDIAN = 0.5;

/** The product as it is once its input has been multiplied by `factors`, and what that input then holds. */
export function smoothed(
  product: Product,
  seen: Observed,
): { product: Product; seen: Observed; factors: Float32Array } {
  const [{ least, most }, { shape, data }] = [seen.ranges!, product.weights];
  const inputs = shape[1]!;
  const peaks = most.map((value, at) => Math.max(value, -least[at]!));
  const floor = LEAST_SHARE_OF_MEDIAN * peaks.toSorted()[inputs >> 1]! || 1;
  const factors = peaks.map((peak) => Math.max(floor, peak) ** -0.5);
  const weights = new Float32Array(data.length);
  for (let at = 0; at < data.length;)
    for (let input = 0; input < inputs; input++, at++) weights[at] = data[at]! / factors[input]!;
  const scaled = <Values extends Float32Array | Float64Array>(values: Values) =>
    values.map((value, at) => value * factors[at]!) as Values;
  return {
    product: { ...product, weights: { shape, data: weights } },
    seen: { ...seen, ...rangeOver({ least: scaled(least), most: scaled(most) }), means: scaled(seen.means) },
    factors,
  };
}
