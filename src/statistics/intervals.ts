export type Interval = [low: number, high: number];

export const Z_95 = 1.959963984540054;

export const meanOf = (values: ArrayLike<number> & Iterable<number>) => {
  let sum = 0;
  for (const value of values) sum += value;
  return sum / values.length;
};

/** Wilson's score interval for a share that was measured on `trials` examples. By default it is that of 95%. */
export function wilsonInterval(share: number, trials: number, z = Z_95): Interval {
  const spread = z ** 2 / trials;
  const centre = (share + spread / 2) / (1 + spread);
  const margin = Math.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread);
  return [share === 0 ? 0 : centre - margin, share === 1 ? 1 : centre + margin];
}

/** The mean of values that count so many times each. */
export function weightedMean(values: ArrayLike<number>, counts: Uint32Array): number {
  let [sum, total] = [0, 0];
  for (let at = 0; at < counts.length; at++) {
    sum += counts[at]! * values[at]!;
    total += counts[at]!;
  }
  return sum / total;
}
