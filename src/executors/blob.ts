import { closeSync, existsSync, openSync, readSync } from "node:fs";
import { crc32 } from "node:zlib";
import { HeadstartError } from "../errors.js";
import { bytesOf } from "../io/bytes.js";
import type { FilePieces } from "../io/file-pieces.js";

/**
 * Bulk data for a job. It never changes once made, and an executor knows it by object identity: give the same object
 * to every job that needs it. `reused` marks data that later jobs need too (a backbone, rows), which workers cache.
 */
export type Blob = { reused: boolean } & (
  { bytes: Uint8Array } | { pieces: FilePieces; checksums?: Uint32Array | undefined }
);

const PAGE_BYTES = 1024;

/** A blob's CRC-32 from its start to each page's, and to its end. With two of them, any run of pages can be checked. */
export class PageChecksums {
  /** Shared, so that giving them to a thread copies nothing. */
  readonly values: Uint32Array;
  #length = 0;
  #crc = 0;

  constructor(size: number) {
    this.values = new Uint32Array(new SharedArrayBuffer(4 * (Math.ceil(size / PAGE_BYTES) + 1)));
  }

  update(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + PAGE_BYTES - (this.#length % PAGE_BYTES));
      at += part.length;
      this.#length += part.length;
      this.values[Math.ceil(this.#length / PAGE_BYTES)] = this.#crc = crc32(part, this.#crc);
    }
  }
}

export function memoryBlob(data: ArrayBufferView, { reused = false } = {}): Blob {
  return { bytes: bytesOf(data), reused };
}

/** With the values of `PageChecksums`, every read of it is checked. */
export function fileBlob(path: string, size: number, checksums?: Uint32Array): Blob {
  const pieces = { files: [path], pieceBytes: size, file: Uint32Array.of(0), offset: Float64Array.of(0) };
  return { pieces, checksums, reused: true };
}

export function blobSize(blob: Blob): number {
  return "bytes" in blob ? blob.bytes.byteLength : blob.pieces.pieceBytes * blob.pieces.file.length;
}

// Far below the 256 descriptors that macOS allows a process by default, even with a reader on each of several threads.
const MAX_OPEN_FILES = 24;

/** Reads blobs on demand, keeping recently used files open until `close`. */
export class BlobReader {
  readonly #descriptors = new Map<string, number>();
  #scratch = new Uint8Array(0);

  /** Fills `target` from `position` in the blob. */
  readInto(blob: Blob, position: number, target: Uint8Array): void {
    if (position < 0 || position + target.length > blobSize(blob)) throw new RangeError("read past the end of a blob");
    if ("bytes" in blob) return target.set(blob.bytes.subarray(position, position + target.length));
    const { pieces, checksums } = blob;
    if (!checksums) return this.#readPieces(pieces, position, target);
    const [first, last] = [Math.floor(position / PAGE_BYTES), Math.ceil((position + target.length) / PAGE_BYTES)];
    const start = first * PAGE_BYTES;
    const length = Math.min(last * PAGE_BYTES, blobSize(blob)) - start;
    if (length > target.length && length > this.#scratch.length) this.#scratch = new Uint8Array(length);
    const pages = length > target.length ? this.#scratch.subarray(0, length) : target;
    this.#readPieces(pieces, start, pages);
    if (length > 0 && crc32(pages, checksums[first]) !== checksums[last])
      throw new HeadstartError(
        `${pieces.files[0]} has been damaged since it was written. If this recurs, check its disk.`,
      );
    if (pages !== target) target.set(pages.subarray(position - start, position - start + target.length));
  }

  /** The whole blob. The caller must not change it. */
  read(blob: Blob): Uint8Array {
    if ("bytes" in blob) return blob.bytes;
    const bytes = new Uint8Array(blobSize(blob));
    this.readInto(blob, 0, bytes);
    return bytes;
  }

  close(): void {
    for (const descriptor of this.#descriptors.values()) closeSync(descriptor);
    this.#descriptors.clear();
  }

  #readPieces({ files, pieceBytes, file, offset }: FilePieces, position: number, target: Uint8Array): void {
    for (let filled = 0; filled < target.length;) {
      const piece = Math.floor((position + filled) / pieceBytes);
      const within = position + filled - piece * pieceBytes;
      const path = files[file[piece]!]!;
      const length = Math.min(pieceBytes - within, target.length - filled);
      const read = readSync(this.#open(path), target, filled, length, offset[piece]! + within);
      if (read === 0) throw new HeadstartError(`${path} is shorter than expected. Was it changed during the run?`);
      filled += read;
    }
  }

  #open(path: string): number {
    let descriptor = this.#descriptors.get(path);
    if (descriptor === undefined) {
      if (this.#descriptors.size >= MAX_OPEN_FILES) this.close();
      if (!existsSync(path))
        throw new HeadstartError(`${path} has been deleted. Was its store replaced during the run?`);
      this.#descriptors.set(path, (descriptor = openSync(path, "r")));
    }
    return descriptor;
  }
}
