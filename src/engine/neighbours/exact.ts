// Nearest rows by the cosine, found by comparing with every one.
import { floatTensor } from "../graph/tensor.js";
import { rowOf } from "../model.js";
import type { Matrix, Multiply } from "../products.js";

export interface Neighbour {
  row: number;
  similarity: number;
}

/** 0 for a vector of zeros. */
export function inverseLength(vector: Float32Array): number {
  let squares = 0;
  for (let at = 0; at < vector.length; at++) squares += vector[at]! * vector[at]!;
  return squares > 0 ? 1 / Math.sqrt(squares) : 0;
}

/** The rows of a matrix as columns. */
export function turned({ data, shape: [rows = 0, width = 0] }: Matrix): Matrix {
  const columns = new Float32Array(data.length);
  for (let row = 0; row < rows; row++)
    for (let at = 0; at < width; at++) columns[at * rows + row] = data[row * width + at]!;
  return floatTensor(columns, [width, rows]);
}

/** The nearest so many rows to each query, among rows that may come a block at a time. The earlier wins a tie. */
export class Nearest {
  /** For each query, the nearest first. */
  readonly found: Neighbour[][];
  readonly #queries: Matrix;
  readonly #scales: Float32Array;
  readonly #count: number;

  constructor(queries: Matrix, count: number) {
    this.found = Array.from({ length: queries.shape[0]! }, () => []);
    this.#queries = turned(queries);
    this.#scales = Float32Array.from(this.found, (_, query) => inverseLength(rowOf(queries, query)));
    this.#count = count;
  }

  /** The block's rows are numbered from `first`. `scales` take the place of their inverse lengths. */
  async among(
    block: Matrix,
    multiply: Multiply,
    {
      first = 0,
      scales,
      isBarred,
    }: { first?: number; scales?: Float32Array; isBarred?: (query: number, row: number) => boolean } = {},
  ): Promise<this> {
    const [{ data }, { length }] = [await multiply(block, this.#queries), this.found];
    const floors = Float64Array.from(this.found, (found) => found[this.#count - 1]?.similarity ?? -Infinity);
    for (let at = 0; at < block.shape[0]!; at++) {
      const [row, scale] = [first + at, scales?.[at] ?? inverseLength(rowOf(block, at))];
      for (let query = 0; query < length; query++) {
        const similarity = data[at * length + query]! * scale * this.#scales[query]!;
        if (!(similarity > floors[query]!) || isBarred?.(query, row)) continue;
        const found = this.found[query]!;
        found.splice(found.findLastIndex((other) => other.similarity >= similarity) + 1, 0, { row, similarity });
        if (found.length > this.#count) found.pop();
        floors[query] = found[this.#count - 1]?.similarity ?? -Infinity;
      }
    }
    return this;
  }
}
