// Finds rows that are far closer to each other than to their other neighbours. No fixed distance would do: two patches
// of sea lie closer than a photo and its crop.
import { setImmediate as breathe } from "node:timers/promises";
import { Random } from "../../random.js";
import type { DisjointSets } from "./copy-groups.js";

/** The bytes in a row's sketch. */
export const SKETCH = 192;
const LENGTH = 400;
const NEIGHBOURS = 20;
// A copy lies within this share of the distance to the last of the neighbours.
const COPY_RATIO = 0.4;
// So few neighbours make a poor yardstick, so copies must stand apart from the very next one.
const SMALL_CLASS = { below: 26, gap: 5 };
const FOREST = { trees: 6, leaf: 64, allPairsUpTo: 2000 };

/** Makes short vectors of one length whose angles are nearly those between the standardized rows: a count sketch. */
export class Sketcher {
  readonly #mean: Float32Array;
  readonly #scale: Float32Array;
  readonly #sums = new Float32Array(SKETCH);
  readonly #sketch = new Int8Array(SKETCH);

  constructor(sample: readonly Float32Array[]) {
    const average = (term: (value: number, at: number) => number) => {
      const sums = new Float64Array(sample[0]!.length);
      for (const row of sample) for (let at = 0; at < row.length; at++) sums[at]! += term(row[at]!, at);
      return Float32Array.from(sums, (sum) => sum / sample.length);
    };
    const mean = average((value) => value);
    const variances = average((value, at) => (value - mean[at]!) ** 2);
    const floor = 0.1 * variances.toSorted()[variances.length >> 1]!;
    const random = new Random("sketch");
    this.#mean = mean;
    this.#scale = variances.map(
      (variance) => (2 * random.below(2) - 1) * (variance > 0 ? Math.max(variance, floor) ** -0.5 : 0),
    );
  }

  /** The result is overwritten by the next call. */
  sketch(row: Float32Array): Int8Array {
    const [sums, mean, scale] = [this.#sums.fill(0), this.#mean, this.#scale];
    for (let at = 0; at < row.length; at++) sums[at % SKETCH]! += (row[at]! - mean[at]!) * scale[at]!;
    let squares = 0;
    for (const sum of sums) squares += sum * sum;
    const stretch = LENGTH / Math.sqrt(squares);
    for (let at = 0; at < SKETCH; at++)
      this.#sketch[at] = Math.max(-127, Math.min(127, Math.round(sums[at]! * stretch)));
    return this.#sketch;
  }
}

/** Joins the near-copies among the rows, the closest first. `classSizes` has the size of each row's class. */
export async function linkNearCopies(
  sketches: Int8Array,
  classSizes: Int32Array,
  sets: DisjointSets,
  signal?: AbortSignal,
): Promise<void> {
  const count = classSizes.length;
  const nearest = new Neighbours(sketches, count);
  const isSmall = count <= FOREST.allPairsUpTo;
  for (let tree = 0; tree < (isSmall ? 1 : FOREST.trees); tree++) {
    const rows = Int32Array.from({ length: count }, (_, row) => row);
    let leaves = 0;
    for (const leaf of isSmall ? [rows] : leavesOf(rows, sketches, new Random("copies", tree))) {
      nearest.compareAll(leaf);
      if (++leaves % 256 === 0) await breathe(undefined, { signal }).catch(() => signal?.throwIfAborted());
    }
  }

  const reaches = Float64Array.from(classSizes, (size, row) => reachOf(nearest, row, Math.min(size >> 1, count - 1)));
  const links: [ratio: number, row: number, other: number][] = [];
  for (let row = 0; row < count; row++) {
    for (let rank = 0; rank < NEIGHBOURS && nearest.distance(row, rank) < reaches[row]!; rank++) {
      const other = nearest.row(row, rank);
      const ratio = nearest.distance(row, rank) / Math.min(reaches[row]!, reaches[other]!);
      if (ratio < 1) links.push([ratio, row, other]);
    }
  }
  for (const [, row, other] of links.sort((a, b) => a[0] - b[0])) sets.join(row, other);
}

/** The distance within which a row's copies lie. Only `usable` neighbours count, or a small class would pass for copies. */
function reachOf(nearest: Neighbours, row: number, usable: number): number {
  if (usable >= SMALL_CLASS.below / 2) return COPY_RATIO * nearest.distance(row, Math.min(NEIGHBOURS, usable) - 1);
  for (let rank = usable - 1; rank > 0; rank--) {
    const reach = nearest.distance(row, rank) / SMALL_CLASS.gap;
    if (nearest.distance(row, rank - 1) < reach) return reach;
  }
  return 0;
}

/** Halves the rows again and again, across the line between two of them, so that close rows mostly share a leaf. */
function* leavesOf(all: Int32Array, sketches: Int8Array, random: Random): Generator<Int32Array> {
  const direction = new Int16Array(SKETCH);
  const waiting = [all];
  for (let rows = waiting.pop(); rows; rows = waiting.pop()) {
    if (rows.length <= FOREST.leaf) {
      yield rows;
      continue;
    }
    const [from, to] = [0, 1].map(() => SKETCH * rows[random.below(rows.length)]!) as [number, number];
    for (let at = 0; at < SKETCH; at++) direction[at] = sketches[to + at]! - sketches[from + at]!;
    // Each row's number rides in the low digits of its position, so that a plain numeric sort orders the rows.
    const positions = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) {
      let position = 2 ** 20;
      for (let at = 0, start = SKETCH * rows[i]!; at < SKETCH; at++) position += direction[at]! * sketches[start + at]!;
      positions[i] = position * all.length + rows[i]!;
    }
    positions.sort();
    for (let i = 0; i < rows.length; i++) rows[i] = positions[i]! % all.length;
    waiting.push(rows.subarray(0, rows.length >> 1), rows.subarray(rows.length >> 1));
  }
}

/** Each row's nearest rows so far, in order, by squared distance. */
class Neighbours {
  readonly #sketches: Int8Array;
  readonly #rows: Int32Array;
  readonly #distances: Int32Array;

  constructor(sketches: Int8Array, count: number) {
    this.#sketches = sketches;
    this.#rows = new Int32Array(count * NEIGHBOURS).fill(-1);
    this.#distances = new Int32Array(count * NEIGHBOURS).fill(2 ** 31 - 1);
  }

  row = (of: number, rank: number) => this.#rows[of * NEIGHBOURS + rank]!;
  distance = (of: number, rank: number) => this.#distances[of * NEIGHBOURS + rank]!;

  compareAll(rows: Int32Array): void {
    const sketches = this.#sketches;
    for (let i = 0; i < rows.length; i++) {
      for (let j = 0; j < i; j++) {
        const [one, other] = [rows[i]!, rows[j]!];
        let distance = 0;
        for (let a = one * SKETCH, b = other * SKETCH, end = a + SKETCH; a < end; a += 2, b += 2) {
          const [first, second] = [sketches[a]! - sketches[b]!, sketches[a + 1]! - sketches[b + 1]!];
          distance = (distance + Math.imul(first, first) + Math.imul(second, second)) | 0;
        }
        this.#offer(one, other, distance);
        this.#offer(other, one, distance);
      }
    }
  }

  #offer(of: number, row: number, distance: number): void {
    const [rows, distances, first] = [this.#rows, this.#distances, of * NEIGHBOURS];
    let at = first + NEIGHBOURS - 1;
    if (distance >= distances[at]!) return;
    for (let known = first; known <= at; known++) if (rows[known] === row) return;
    for (; at > first && distances[at - 1]! > distance; at--) {
      rows[at] = rows[at - 1]!;
      distances[at] = distances[at - 1]!;
    }
    rows[at] = row;
    distances[at] = distance;
  }
}
