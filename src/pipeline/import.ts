import { basename } from "node:path";
import { FEATURES } from "../backbones/backbone.js";
import { openEmbeddings } from "../datasets/embeddings.js";
import { bytesOf } from "../io/bytes.js";
import { sha256 } from "../io/sha256.js";
import { StoreWriter } from "../store/store-writer.js";
import { sortedLabels } from "../tasks/stored-examples.js";
import type { FeaturizeResult } from "../tasks/task.js";
import { begin, type Options } from "./controls.js";

export type ImportOptions = Options<"import">;

const BLOCK_BYTES = 16 * 2 ** 20;

/** Makes the store `out` from a `.npy` file with one embedding a row. */
export async function importEmbeddings(features: string, given: ImportOptions): Promise<FeaturizeResult> {
  const { options, monitor } = begin("import", given);
  const source = await openEmbeddings(features, options.labels);
  const { rows, dimension, labels } = source;
  const writer = await StoreWriter.open(options.out);
  try {
    await writer.begin(
      { task: "classify", backbone: null, columns: { [FEATURES]: { type: "float32", shape: [dimension] } } },
      options,
    );
    const blockRows = Math.ceil(BLOCK_BYTES / (4 * dimension));
    const shardRows = blockRows * Math.floor(writer.rowsPerShard / blockRows);
    const blocks = source.blocks(blockRows)[Symbol.asyncIterator]();
    const keys: string[] = [];
    const rowsUpTo = async function* (end: number) {
      while (keys.length < end) {
        monitor.signal?.throwIfAborted();
        const block = (await blocks.next()).value as Float32Array;
        for (let at = 0; at < block.length; at += dimension) keys.push(sha256(block.subarray(at, at + dimension)));
        monitor.emit({ type: "progress", stage: "import", done: keys.length, total: rows, unit: "rows" });
        yield bytesOf(block);
      }
    };
    try {
      for (let first = 0; first < rows; first += shardRows) {
        const end = Math.min(first + shardRows, rows);
        await writer.addShard(end - first, { [FEATURES]: rowsUpTo(end) }, () => keys.slice(first));
      }
    } finally {
      await blocks.return?.();
    }

    const name = basename(features);
    const examples = keys.map((key, row) => ({
      path: `${name}#${row}`,
      label: labels[row]!,
      split: "train" as const,
      key,
      row,
    }));
    const classes = sortedLabels(examples);
    const splitDefaults = { validation: options.validation, test: options.test };
    await writer.finish({ root: null, classes, skipped: [], splitDefaults }, examples);
    return { images: rows, computed: rows, reused: 0, skipped: [], classes, dimension, backbone: null };
  } finally {
    await writer.close();
  }
}
