// Reads one Parquet file: first what it holds, and then each row group that is asked for.
import { parentPort, workerData } from "node:worker_threads";
import { asyncBufferFromFile, compressors, parquetMetadataAsync, parquetReadObjects } from "../../libraries/parquet.js";

export interface Described {
  /** Hugging Face's description of the columns, as JSON. */
  features: string | undefined;
  groups: { rows: number; bytes: number }[];
}

const file = await asyncBufferFromFile(workerData as string);
const metadata = await parquetMetadataAsync(file);
parentPort!.postMessage({
  features: metadata.key_value_metadata?.find(({ key }) => key === "huggingface")?.value,
  groups: metadata.row_groups.map((group) => ({ rows: Number(group.num_rows), bytes: Number(group.total_byte_size) })),
} satisfies Described);

parentPort!.on("message", (rows: { rowStart: number; rowEnd: number }) => {
  void parquetReadObjects({ file, metadata, compressors, utf8: false, ...rows }).then((records) =>
    parentPort!.postMessage(records),
  );
});
