// Finds the stored rows that are nearest to some embeddings. It reads only the embeddings, once, and parses few examples.
import { open, readFile } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { FEATURES } from "../../backbones/backbone.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { Nearest } from "../../engine/neighbours/exact.js";
import { type Matrix, withProducts } from "../../engine/products.js";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { bytesOf } from "../../io/bytes.js";
import { NPY_HEADER_BYTES } from "../../io/npy.js";
import { EXAMPLES_FILE, type Manifest, shardFile, type StoredExample } from "./manifest.js";

/** A block stays in the core's cache between its reading, its checksum and its products. */
const BLOCK_BYTES = 2 ** 19;

const damaged = (path: string) =>
  new InputError(`${path} is missing or damaged. Run the command that made the store again.`);

/** Every row in order, a block at a time. Each block is overwritten by the one after the next. */
export async function* embeddingsIn(folder: string, { shards, columns, checksums }: Manifest): AsyncGenerator<Matrix> {
  const width = columns[FEATURES]!.shape[0]!;
  const buffers = [0, 1].map(() => new Float32Array(width * Math.ceil(BLOCK_BYTES / 4 / width)));
  for (const shard of shards) {
    const name = shardFile(FEATURES, shard);
    const file = await open(join(folder, name)).catch(() => Promise.reject(damaged(join(folder, name))));
    try {
      let [checksum, left] = [crc32((await file.read(Buffer.alloc(NPY_HEADER_BYTES))).buffer), shard.rows * width];
      const readNext = async () => {
        const block = buffers.reverse()[0]!.subarray(0, left);
        left -= block.length;
        const { bytesRead } = await file.read(bytesOf(block)).catch(() => ({ bytesRead: -1 }));
        return bytesRead === block.byteLength ? block : undefined;
      };
      // The next block is read while this one is in use.
      for (let next = left > 0 ? readNext() : undefined; next;) {
        const block = await next;
        if (!block) throw damaged(join(folder, name));
        next = left > 0 ? readNext() : undefined;
        checksum = crc32(bytesOf(block), checksum);
        yield floatTensor(block, [block.length / width, width]);
      }
      if (checksums && checksums[name] !== checksum) throw damaged(join(folder, name));
    } finally {
      await file.close();
    }
  }
}

/** The examples of each row, which are parsed only when asked for. A row may have several, or none. */
export async function examplesByRow(folder: string, { checksums }: Manifest) {
  const path = join(folder, EXAMPLES_FILE);
  const file = await readFile(path).catch(() => undefined);
  if (!file || (checksums && checksums[EXAMPLES_FILE] !== crc32(file))) throw damaged(path);
  // Within a string the quotes would be escaped, so only the field itself matches.
  const [text, marks, earlier, last] = [
    file.toString("latin1"),
    [] as number[],
    [] as (number | undefined)[],
    [] as (number | undefined)[],
  ];
  for (const { 1: row, index } of text.matchAll(/,"row":(\d+)/g)) {
    earlier[marks.length] = last[Number(row)];
    last[Number(row)] = marks.push(index) - 1;
  }
  return {
    has: (row: number) => last[row] !== undefined,
    of(row: number): StoredExample[] {
      const examples: StoredExample[] = [];
      for (let line = last[row]; line !== undefined; line = earlier[line])
        examples.unshift(
          JSON.parse(
            file.toString("utf8", text.lastIndexOf("\n", marks[line]) + 1, text.indexOf("\n", marks[line])),
          ) as StoredExample,
        );
      return examples;
    },
  };
}

/** For each query, the examples whose embeddings have the highest cosines with it. */
export async function nearestExamples(
  folder: string,
  manifest: Manifest,
  queries: Matrix,
  count: number,
  monitor: Monitor,
) {
  const [examples, nearest] = [await examplesByRow(folder, manifest), new Nearest(queries, count)];
  const total = manifest.shards.reduce((sum, { rows }) => sum + rows, 0);
  await withProducts(async (multiply) => {
    let first = 0;
    for await (const block of embeddingsIn(folder, manifest)) {
      monitor.signal?.throwIfAborted();
      await nearest.among(block, multiply, { first, isBarred: (_, row) => !examples.has(row) });
      monitor.emit({ type: "progress", stage: "compare", done: (first += block.shape[0]!), total, unit: "rows" });
    }
  });
  return nearest.found.map((found) =>
    found
      .flatMap(({ row, similarity }) => examples.of(row).map((example) => ({ example, similarity })))
      .slice(0, count),
  );
}
