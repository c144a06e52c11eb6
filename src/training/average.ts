export interface Contribution {
  vector: Float32Array;
  examples: number;
}

// Small enough for the partial sums to stay in the processor's first cache while every replica is added.
const STRIP = 2048;

/** The mean of the vectors, weighted by their examples. */
export function weightedAverage(contributions: readonly Contribution[]): Float32Array {
  const parts = contributions.filter(({ examples }) => examples > 0);
  if (parts.length === 1) return parts[0]!.vector;
  const total = parts.reduce((sum, { examples }) => sum + examples, 0);
  const { length } = parts[0]!.vector;
  // Shared, so that local threads read the result without a copy for each.
  const average = new Float32Array(new SharedArrayBuffer(4 * length));
  const sums = new Float64Array(STRIP);
  for (let start = 0; start < length; start += STRIP) {
    const width = Math.min(STRIP, length - start);
    sums.fill(0);
    // Summed in replica order: float addition is not associative, and arrival order varies.
    for (const { vector, examples } of parts) addInto(sums, vector.subarray(start, start + width), examples / total);
    average.set(sums.subarray(0, width), start);
  }
  return average;
}

function addInto(sums: Float64Array, values: Float32Array, share: number): void {
  for (let i = 0; i < values.length; i++) sums[i]! += share * values[i]!;
}

export function isAllFinite(values: Float32Array): boolean {
  for (let i = 0; i < values.length; i++) if (values[i]! - values[i]! !== 0) return false;
  return true;
}
