import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { importEmbeddings } from "../../dist/index.js";
import { npyHeader } from "../../dist/io/npy.js";
import { Random } from "../../dist/random.js";

/** Where benchmarks keep their data between runs. */
export const BENCH_FOLDER = process.env.HEADSTART_BENCH_FOLDER ?? join(tmpdir(), "headstart-bench");

const BLOCK_ROWS = 1024;

/** A store of noisy clusters after a ReLU, which overlap enough that the loss never reaches 0. Made once, then reused. */
export async function syntheticStore(rows, dimension, classes) {
  const store = join(BENCH_FOLDER, `store-${rows}x${dimension}-${classes}`);
  if (existsSync(join(store, "examples.jsonl"))) return store;
  await mkdir(BENCH_FOLDER, { recursive: true });
  const random = new Random("synthetic", dimension, classes);
  const spread = 4 / Math.sqrt(dimension);
  const centres = Float32Array.from({ length: classes * dimension }, () => spread * (random.fraction() - 0.5));
  function* content() {
    yield npyHeader("float32", [rows, dimension]);
    for (let first = 0; first < rows; first += BLOCK_ROWS) {
      const block = new Float32Array(Math.min(BLOCK_ROWS, rows - first) * dimension);
      for (let row = first, at = 0; at < block.length; row++) {
        const centre = (row % classes) * dimension;
        for (let i = 0; i < dimension; i++) block[at++] = Math.max(0, centres[centre + i] + random.bits() / 2 ** 32);
      }
      yield new Uint8Array(block.buffer);
    }
  }
  const [features, labels] = [`${store}.npy`, `${store}.txt`];
  await writeFile(features, content());
  await writeFile(labels, Array.from({ length: rows }, (_, row) => `class-${row % classes}\n`).join(""));
  await importEmbeddings(features, { labels, out: store, force: true });
  await Promise.all([rm(features), rm(labels)]);
  return store;
}
