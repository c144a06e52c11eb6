import { Random } from "../random.js";
import { meanOf, Z_95 } from "./intervals.js";

const RESAMPLES = { least: 100, most: 1000, examples: 2e6 };

/** The 97.5% point of Student's t: exact for one and two degrees of freedom, and Fisher's series beyond. */
export function tQuantile(freedom: number): number {
  if (freedom <= 2) return freedom === 1 ? Math.tan(0.475 * Math.PI) : 0.95 * Math.sqrt(2 / (1 - 0.95 ** 2));
  const z = Z_95;
  const terms = [
    (z ** 3 + z) / 4,
    (5 * z ** 5 + 16 * z ** 3 + 3 * z) / 96,
    (3 * z ** 7 + 19 * z ** 5 + 17 * z ** 3 - 15 * z) / 384,
    (79 * z ** 9 + 776 * z ** 7 + 1482 * z ** 5 - 1920 * z ** 3 - 945 * z) / 92160,
  ];
  return terms.reduce((sum, term, at) => sum + term / freedom ** (at + 1), z);
}

/**
 * Half the width of a 95% interval for any statistic, by the bootstrap. Examples of one unit are drawn together, and
 * `statistic` is told how often each example was drawn. Infinite where there are too few units to tell.
 */
export function bootstrapMargin(units: readonly string[], statistic: (counts: Uint32Array) => number): number {
  const places = new Map([...new Set(units)].sort().map((unit, place) => [unit, place]));
  const [unitOf, { size }] = [Uint32Array.from(units, (unit) => places.get(unit)!), places];
  const [random, drawn, counts] = [new Random("bootstrap"), new Uint32Array(size), new Uint32Array(units.length)];
  const length = Math.max(RESAMPLES.least, Math.min(RESAMPLES.most, RESAMPLES.examples / units.length));
  const values = Array.from({ length: size > 1 ? length : 0 }, () => {
    drawn.fill(0);
    for (let draw = 0; draw < size; draw++) drawn[random.below(size)]!++;
    for (let at = 0; at < counts.length; at++) counts[at] = drawn[unitOf[at]!]!;
    return statistic(counts);
  }).filter(Number.isFinite);
  if (values.length < 2) return Infinity;
  const mean = meanOf(values);
  return tQuantile(size - 1) * Math.sqrt((meanOf(values.map((value) => (value - mean) ** 2)) * size) / (size - 1));
}
