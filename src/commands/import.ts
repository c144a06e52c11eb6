import { basename } from "node:path";
import { FEATURES } from "../backbones/backbone.js";
import { begin, type Options } from "../command.js";
import { encodingOption, shareOptions } from "../data/options.js";
import { sortedLabels } from "../data/splits/stored-splits.js";
import { StoreWriter } from "../data/store/store-writer.js";
import { openEmbeddings } from "../data/tables/embeddings.js";
import { localThreads } from "../executors/workers.js";
import { bytesOf } from "../io/bytes.js";
import { sha256 } from "../io/sha256.js";
import { pick, text } from "../options.js";
import type { FeaturizeResult } from "../runs/featurizing/fill-store.js";
import { markCopies } from "../runs/featurizing/mark-copies.js";
import { storeOutput } from "../runs/options.js";
import { taskNamed } from "../tasks/registry.js";

export const IMPORT_OPTIONS = {
  labels: text("file").describe("the rows' labels: a .npy array, or a text file with one a line"),
  ...encodingOption,
  ...storeOutput,
  ...shareOptions,
};

export type ImportOptions = Options<typeof IMPORT_OPTIONS>;

const BLOCK_BYTES = 16 * 2 ** 20;

/**
 * Makes the store `out` from a `.npy` file with one embedding a row.
 *
 * @example
 * ```ts
 * await importEmbeddings("features.npy", { labels: "labels.txt", out: "imported" });
 * ```
 */
export async function importEmbeddings(features: string, given: ImportOptions): Promise<FeaturizeResult> {
  const { options, monitor } = begin("import", IMPORT_OPTIONS, given, [features]);
  const source = await openEmbeddings(features, options.labels, { encoding: options.encoding, monitor });
  const { rows, dimension, labels } = source;
  const writer = await StoreWriter.open(options.out);
  try {
    const columns = { [FEATURES]: { type: "float32", shape: [dimension] } } as const;
    const splitDefaults = pick(shareOptions, options);
    await writer.begin({ task: taskNamed(undefined).name, options: splitDefaults, backbone: null, columns }, options);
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
    const split = "train" as const;
    const examples = keys.map((key, row) => ({ path: `${name}#${row}`, label: labels[row]!, split, key, row }));
    const classes = sortedLabels(examples);
    const contents = { root: null, classes, skipped: [], splitDefaults, groupsCopies: true, details: undefined };
    const store = await writer.draft(contents, examples);
    const executor = localThreads(undefined, monitor);
    await markCopies(store, undefined, { executor, monitor }).finally(() => executor.close());
    await writer.commit(store);
    return { images: rows, computed: rows, reused: 0, skipped: [], classes, dimension, backbone: null };
  } catch (error) {
    await writer.discard();
    throw error;
  } finally {
    await writer.close();
  }
}
