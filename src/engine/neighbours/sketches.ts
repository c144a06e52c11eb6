// Finds each row's nearest rows, among which its copies stand out. No fixed distance would do: two patches of sea lie
// closer than a photo and its crop.
import { Random } from "../../random.js";

/** The bytes in a row's sketch. */
export const SKETCH = 192;
const LENGTH = 400;
export const NEIGHBOURS = 20;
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
    const varying = variances.filter((variance) => variance > 0).sort();
    const floor = 0.1 * (varying[varying.length >> 1] ?? 0);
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

/** Each tree finds some of the neighbours, and any thread can search one. */
export const treesFor = (members: number) => (members <= FOREST.allPairsUpTo ? 1 : FOREST.trees);

/** The neighbours of every row among the first `members`. The other rows are guests, which have no effect on those. */
export function searchTree(sketches: Int8Array, members: number, tree: number): Neighbours {
  const nearest = new Neighbours(sketches);
  const all = Int32Array.from({ length: nearest.count }, (_, row) => row);
  const root: Part = [all.subarray(0, members), all.subarray(members)];
  for (const leaf of treesFor(members) === 1 ? [root] : leavesOf(root, sketches, new Random("copies", tree)))
    nearest.compareAll(leaf);
  return nearest;
}

type Part = [members: Int32Array, guests: Int32Array];

/** Halves the members again and again, across the line between two of them, so that close rows mostly share a leaf. */
function* leavesOf(root: Part, sketches: Int8Array, random: Random): Generator<Part> {
  const direction = new Int16Array(SKETCH);
  // Each row's number rides in the low digits of its position, so that a plain numeric sort orders the rows.
  const digits = sketches.length / SKETCH;
  const sortAlong = (rows: Int32Array) => {
    const positions = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) {
      let position = 2 ** 20;
      for (let at = 0, start = SKETCH * rows[i]!; at < SKETCH; at++) position += direction[at]! * sketches[start + at]!;
      positions[i] = position * digits + rows[i]!;
    }
    positions.sort();
    for (let i = 0; i < rows.length; i++) rows[i] = positions[i]! % digits;
    return positions;
  };
  const waiting = [root];
  for (let part = waiting.pop(); part; part = waiting.pop()) {
    const [members, guests] = part;
    if (members.length <= FOREST.leaf) {
      yield part;
      continue;
    }
    const [from, to] = [0, 1].map(() => SKETCH * members[random.below(members.length)]!) as [number, number];
    for (let at = 0; at < SKETCH; at++) direction[at] = sketches[to + at]! - sketches[from + at]!;
    const half = members.length >> 1;
    const border = sortAlong(members)[half]!;
    const before = sortAlong(guests).findLastIndex((position) => position < border) + 1;
    waiting.push(
      [members.subarray(0, half), guests.subarray(0, before)],
      [members.subarray(half), guests.subarray(before)],
    );
  }
}

/** Each row's nearest rows so far, in order, by squared distance. */
export class Neighbours {
  readonly count: number;
  readonly #sketches: Int8Array;
  readonly #rows: Int32Array;
  readonly #distances: Int32Array;

  constructor(sketches: Int8Array) {
    const count = (this.count = sketches.length / SKETCH);
    this.#sketches = sketches;
    this.#rows = new Int32Array(count * NEIGHBOURS).fill(-1);
    this.#distances = new Int32Array(count * NEIGHBOURS).fill(2 ** 31 - 1);
  }

  row = (of: number, rank: number) => this.#rows[of * NEIGHBOURS + rank]!;
  distance = (of: number, rank: number) => this.#distances[of * NEIGHBOURS + rank]!;

  /** For `merge`. */
  get lists(): { rows: Int32Array; distances: Int32Array } {
    return { rows: this.#rows, distances: this.#distances };
  }

  /** Of two rows at one distance, that which was merged first stays ahead. */
  merge({ rows, distances }: Neighbours["lists"]): void {
    for (let at = 0; at < rows.length; at++) this.#offer(Math.floor(at / NEIGHBOURS), rows[at]!, distances[at]!);
  }

  compareAll([members, guests]: Part): void {
    for (let i = 0; i < members.length; i++) {
      const one = members[i]!;
      for (let j = 0; j < i; j++) {
        const distance = this.between(one, members[j]!);
        this.#offer(one, members[j]!, distance);
        this.#offer(members[j]!, one, distance);
      }
      for (let j = 0; j < guests.length; j++) this.#offer(guests[j]!, one, this.between(one, guests[j]!));
    }
  }

  between(one: number, other: number): number {
    const sketches = this.#sketches;
    let distance = 0;
    for (let a = one * SKETCH, b = other * SKETCH, end = a + SKETCH; a < end; a += 2, b += 2) {
      const first = sketches[a]! - sketches[b]!;
      const second = sketches[a + 1]! - sketches[b + 1]!;
      distance = (distance + Math.imul(first, first) + Math.imul(second, second)) | 0;
    }
    return distance;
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
