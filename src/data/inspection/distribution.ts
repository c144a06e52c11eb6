import type { Distribution } from "./inspection.js";

const BINS = 32;
const OUTLIERS_SHOWN = 20;

/**
 * Summarizes one value an image. The histogram runs from 0 to `top`, or to the largest value. An outlier lies more
 * than 3 interquartile ranges outside the quartiles (Tukey's far fence), and at least `leastGap` outside them, since
 * in a uniform data set the range is 0.
 */
export function distributionOf(
  values: Float64Array,
  pathOf: (index: number) => string,
  scale: { top?: number; leastGap: (median: number) => number },
): Distribution {
  const sorted = values.toSorted();
  const quantile = (share: number) => {
    const position = share * (sorted.length - 1);
    const below = sorted[Math.floor(position)] ?? 0;
    return below + (position - Math.floor(position)) * ((sorted[Math.ceil(position)] ?? 0) - below);
  };
  const [min, lower, median, upper, max] = [quantile(0), quantile(0.25), quantile(0.5), quantile(0.75), quantile(1)];

  const binWidth = Math.max(1, Math.ceil((scale.top ?? max) / BINS));
  const edges = Array.from({ length: BINS + 1 }, (_, bin) => bin * binWidth);
  const counts = new Array<number>(BINS).fill(0);
  const gap = Math.max(3 * (upper - lower), scale.leastGap(median));
  const excess = (index: number) => Math.max(lower - values[index]!, values[index]! - upper) - gap;
  const far: number[] = [];
  let sum = 0;
  values.forEach((value, index) => {
    sum += value;
    counts[Math.min(BINS - 1, Math.floor(value / binWidth))]!++;
    if (excess(index) > 0) far.push(index);
  });
  const worst = far.sort((a, b) => excess(b) - excess(a)).slice(0, OUTLIERS_SHOWN);
  return {
    min: rounded(min),
    median: rounded(median),
    mean: rounded(sum / Math.max(1, values.length)),
    max: rounded(max),
    histogram: { edges, counts },
    outlierCount: far.length,
    outliers: worst.map((index) => ({ path: pathOf(index), value: rounded(values[index]!) })),
  };
}

function rounded(value: number): number {
  return Math.round(value * 100) / 100;
}
