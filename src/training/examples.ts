import type { StoredExample } from "../data/store/manifest.js";
import type { Store } from "../data/store/store.js";
import { byteLengthOf, elementsOf, type Tensor, type TensorData, type TensorSpec } from "../engine/graph/tensor.js";
import type { Network } from "../engine/network.js";
import { type Blob, memoryBlob } from "../executors/blob.js";
import type { JobContext } from "../executors/job-handler.js";
import { bytesOf } from "../io/bytes.js";

/** Gives the chosen rows of one column, end to end. Where it has several `views` of them, 0 is the plain one. */
export type Column = ((rows: Uint32Array, view?: number) => Blob) & { views?: number };

/** A table with one column for each input and target of a network. Its rows need not fit in memory. */
export interface Examples {
  count: number;
  columns: Record<string, Column>;
}

/** Some rows of a table, ready to send to a worker. */
export interface Block {
  rows: Uint32Array;
  /** Only blocks of one slot share a job. */
  slot: number | undefined;
  blobs: Record<string, Blob>;
}

const BLOCK_BYTES = 8 * 2 ** 20;

/** A column of `count` rows held in one array. */
export function memoryColumn(data: TensorData, count: number): Column {
  const bytes = bytesOf(data);
  const width = bytes.length / count;
  return (rows) => {
    const chosen = new Uint8Array(rows.length * width);
    rows.forEach((row, index) => chosen.set(bytes.subarray(row * width, (row + 1) * width), index * width));
    return memoryBlob(chosen, { reused: true });
  };
}

export function columnsOf(network: Network): Record<string, TensorSpec> {
  return { ...network.inputs, ...network.targets };
}

export function blockRowsOf(network: Network): number {
  const rowBytes = Object.values(columnsOf(network)).reduce((bytes, column) => bytes + byteLengthOf(column), 0);
  return Math.max(1, Math.floor(BLOCK_BYTES / rowBytes));
}

export function blocksOf(
  examples: Examples,
  rows: Uint32Array,
  blockRows: number,
  slotOf?: (block: number) => number,
  view = 0,
) {
  return Array.from({ length: Math.ceil(rows.length / blockRows) }, (_, index): Block => {
    const chosen = rows.slice(index * blockRows, (index + 1) * blockRows);
    const blobs = Object.entries(examples.columns).map(([name, column]) => [name, column(chosen, view)] as const);
    return { rows: chosen, slot: slotOf?.(index), blobs: Object.fromEntries(blobs) };
  });
}

/** The job inputs that carry what a network needs of a block. `name` ends in its number. */
export function blockInputs({ blobs }: Block, name: number | string, network: Network): Record<string, Blob> {
  return Object.fromEntries(Object.keys(columnsOf(network)).map((column) => [`${name}/${column}`, blobs[column]!]));
}

/** Reads batches on a worker from the blocks among a job's inputs. */
export class BatchReader {
  readonly #columns: [string, TensorSpec][];
  readonly #blockRows: number;
  readonly #buffers = new Map<string, Uint8Array>();

  constructor(network: Network, blockRows: number) {
    this.#columns = Object.entries(columnsOf(network));
    this.#blockRows = blockRows;
  }

  /** The result is overwritten by the next call with the same `buffer`: fresh memory costs more than the reading. */
  read(job: JobContext, positions: ArrayLike<number>, buffer = 0, prefix = ""): Record<string, Tensor> {
    const batch: Record<string, Tensor> = {};
    for (const [name, spec] of this.#columns) {
      const width = byteLengthOf(spec);
      const bytes = this.#buffer(`${buffer}/${name}`, positions.length * width);
      for (let i = 0; i < positions.length; i++) {
        const block = job.input(`${prefix}${Math.floor(positions[i]! / this.#blockRows)}/${name}`);
        const row = bytes.subarray(i * width, (i + 1) * width);
        job.reader.readInto(block, (positions[i]! % this.#blockRows) * width, row);
      }
      batch[name] = { type: spec.type, shape: [positions.length, ...spec.shape], data: elementsOf(spec.type, bytes) };
    }
    return batch;
  }

  #buffer(key: string, length: number): Uint8Array {
    if ((this.#buffers.get(key)?.length ?? -1) < length) this.#buffers.set(key, new Uint8Array(length));
    return this.#buffers.get(key)!.subarray(0, length);
  }
}

/** Every column of the store, for these examples. Rows stay on disk until a worker needs them. */
export function storedColumns(
  store: Store,
  examples: readonly Pick<StoredExample, "row" | "views">[],
): Record<string, Column> {
  const inStore = (rows: Uint32Array, view = 0) =>
    rows.map((index) => examples[index]!.views?.[view - 1] ?? examples[index]!.row);
  const views = 1 + (examples[0]?.views?.length ?? 0);
  const columns = Object.keys(store.manifest.columns).map((name) => {
    const read = (rows: Uint32Array, view?: number) => ({
      pieces: store.pieces(name, inStore(rows, view)),
      reused: true,
    });
    return [name, Object.assign(read, { views })] as const;
  });
  return Object.fromEntries(columns);
}

/** An epoch takes one view of every row. They take turns, so that the last epoch has the plain one, as new images are. */
export const viewIn = (epoch: number, epochs: number, views: number) => (epochs - 1 - epoch) % views;

/** What the names of a replica's blocks of one view begin with. */
export const blockPrefix = (replica: number, view: number) => `${replica}${view > 0 ? `.${view}` : ""}/`;
