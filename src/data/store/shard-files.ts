import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { byteLengthOf } from "../../engine/graph/tensor.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { NPY_HEADER_BYTES, npyHeader } from "../../io/npy.js";
import { keysFile, shardFile, type ColumnSpec, type Shard } from "./manifest.js";

export type Chunks = Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

// Few large shards keep random reads cheap.
const SHARD_BYTES = 2 ** 30;

/** Writes a store's files, and notes the checksum of each. */
export class ShardFiles {
  readonly rowBytes: number;
  readonly rowsPerShard: number;
  readonly #folder: string;
  readonly #columns: Record<string, ColumnSpec>;
  readonly #checksums: Map<string, number>;
  readonly #taken: string[];

  /** `taken` are the names that the folder holds. They are never written over: a reader may have them open. */
  constructor(folder: string, columns: Record<string, ColumnSpec>, checksums: Map<string, number>, taken: string[]) {
    this.#folder = folder;
    this.#columns = columns;
    this.#checksums = checksums;
    this.#taken = taken;
    this.rowBytes = Object.values(columns).reduce((bytes, column) => bytes + byteLengthOf(column), 0);
    this.rowsPerShard = Math.max(1, Math.floor(SHARD_BYTES / this.rowBytes));
  }

  async writeFile(name: string, chunks: Chunks): Promise<void> {
    let checksum = 0;
    async function* summed() {
      for await (const chunk of chunks) {
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
    }
    await writeFileAtomic(join(this.#folder, name), summed());
    this.#checksums.set(name, checksum);
  }

  /** `keys` is called after the columns have been read. */
  async writeShard(
    size: Omit<Shard, "id">,
    chunksOf: (column: string) => Chunks,
    keys: () => string[],
  ): Promise<Shard> {
    const numbered = size.isPartial ? /-part(\d+)\.\w+$/ : /-(\d{5,9})\.(npy|txt)$/;
    const id = this.#taken.reduce((next, name) => Math.max(next, Number(numbered.exec(name)?.[1] ?? -1) + 1), 0);
    const shard = { id, ...size };
    this.#taken.push(keysFile(shard));
    for (const [column, { type, shape }] of Object.entries(this.#columns)) {
      const content = async function* () {
        yield npyHeader(type, [shard.rows, ...shape]);
        yield* chunksOf(column);
      };
      await this.writeFile(shardFile(column, shard), content());
    }
    await this.writeFile(keysFile(shard), [`${keys().join("\n")}\n`]);
    return shard;
  }

  async keysOf(shard: Shard): Promise<string[]> {
    return (await readFile(join(this.#folder, keysFile(shard)), "utf8")).trimEnd().split("\n");
  }

  /** Copies the rows that `isKept`, counted from 0 through the given shards, into as few new ones as hold them. */
  async merge(shards: readonly Shard[], isKept: (row: number) => boolean): Promise<Shard[]> {
    const groups: { keys: string[]; runs: { shard: Shard; from: number; to: number }[] }[] = [];
    let counted = 0;
    for (const shard of shards) {
      for (const [row, key] of (await this.keysOf(shard)).entries()) {
        if (!isKept(counted++)) continue;
        if ((groups.at(-1)?.keys.length ?? Infinity) >= this.rowsPerShard) groups.push({ keys: [], runs: [] });
        const { keys, runs } = groups.at(-1)!;
        keys.push(key);
        if (runs.at(-1)?.shard === shard && runs.at(-1)!.to === row) runs.at(-1)!.to++;
        else runs.push({ shard, from: row, to: row + 1 });
      }
    }
    const [folder, columns, merged] = [this.#folder, this.#columns, [] as Shard[]];
    for (const { keys, runs } of groups) {
      const chunksOf = async function* (column: string) {
        const at = (row: number) => NPY_HEADER_BYTES + row * byteLengthOf(columns[column]!);
        for (const { shard, from, to } of runs) {
          const range = { start: at(from), end: at(to) - 1, highWaterMark: 2 ** 22 };
          yield* createReadStream(join(folder, shardFile(column, shard)), range) as AsyncIterable<Buffer>;
        }
      };
      merged.push(await this.writeShard({ rows: keys.length }, chunksOf, () => keys));
    }
    return merged;
  }
}
