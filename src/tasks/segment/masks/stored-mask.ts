// A store's rows have one size and masks do not, so each is kept compressed, in a row that is padded with zeros.
import { isDeepStrictEqual } from "node:util";
import { deflateSync, inflateSync } from "node:zlib";
import type { ColumnSpec } from "../../../data/store/manifest.js";
import { type Row } from "../../../data/store/store-writer.js";
import type { Store } from "../../../data/store/store.js";
import { BlobReader } from "../../../executors/blob.js";
import { bufferOf } from "../../../io/bytes.js";
import { type Mask, sampled } from "./mask.js";

export const MASK = "mask";
const ROW_BYTES = 2 ** 17;
const HEADER_BYTES = 8;

export const MASK_COLUMN: ColumnSpec = { type: "uint8", shape: [ROW_BYTES] };

/** The width and height as little-endian uint32, then the labels as a zlib stream. A mask too intricate is thinned. */
export function packMask(mask: Mask): { row: Uint8Array; isThinned: boolean } {
  const { width, height, labels } = mask;
  const stream = deflateSync(labels);
  if (HEADER_BYTES + stream.length > ROW_BYTES) {
    const thinned = sampled(mask, { width: Math.ceil(width / 2), height: Math.ceil(height / 2) });
    return { row: packMask(thinned).row, isThinned: true };
  }
  const row = Buffer.alloc(ROW_BYTES);
  row.writeUInt32LE(width, 0);
  row.writeUInt32LE(height, 4);
  row.set(stream, HEADER_BYTES);
  return { row, isThinned: false };
}

function unpackMask(bytes: Uint8Array): Mask {
  const row = bufferOf(bytes);
  return { width: row.readUInt32LE(0), height: row.readUInt32LE(4), labels: inflateSync(row.subarray(HEADER_BYTES)) };
}

/** The first may be another task's column of that name. */
export const isSameMask = (stored: Row, fresh: Row) =>
  stored[MASK]!.length === ROW_BYTES && isDeepStrictEqual(unpackMask(stored[MASK]!), unpackMask(fresh[MASK]!));

/** The masks of some of a store's examples, one at a time. */
export function* storedMasks(store: Store, examples: readonly { row: number }[]): Generator<Mask> {
  const rows = examples.map(({ row }) => row);
  const blob = { pieces: store.pieces(MASK, rows), reused: false };
  const [reader, row] = [new BlobReader(), Buffer.alloc(ROW_BYTES)];
  try {
    for (let index = 0; index < rows.length; index++) {
      reader.readInto(blob, index * ROW_BYTES, row);
      yield unpackMask(row);
    }
  } finally {
    reader.close();
  }
}
