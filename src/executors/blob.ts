import { closeSync, existsSync, openSync, readSync } from "node:fs";
import { HeadstartError } from "../errors.js";
import { bytesOf } from "../io/bytes.js";
import type { FilePieces } from "../io/file-pieces.js";

/**
 * Bulk data for a job. It never changes once made, and an executor knows it by object identity: give the same object
 * to every job that needs it. `reused` marks data that later jobs need too (a backbone, rows), which workers cache.
 */
export type Blob = { reused: boolean } & ({ bytes: Uint8Array } | { pieces: FilePieces });

export function memoryBlob(data: ArrayBufferView, { reused = false } = {}): Blob {
  return { bytes: bytesOf(data), reused };
}

export function fileBlob(path: string, size: number): Blob {
  const pieces = { files: [path], pieceBytes: size, file: Uint32Array.of(0), offset: Float64Array.of(0) };
  return { pieces, reused: true };
}

export function blobSize(blob: Blob): number {
  return "bytes" in blob ? blob.bytes.byteLength : blob.pieces.pieceBytes * blob.pieces.file.length;
}

// Far below the 256 descriptors that macOS allows a process by default, even with a reader on each of several threads.
const MAX_OPEN_FILES = 24;

/** Reads blobs on demand, keeping recently used files open until `close`. */
export class BlobReader {
  readonly #descriptors = new Map<string, number>();

  /** Fills `target` from `position` in the blob. */
  readInto(blob: Blob, position: number, target: Uint8Array): void {
    if (position < 0 || position + target.length > blobSize(blob)) throw new RangeError("read past the end of a blob");
    if ("bytes" in blob) return target.set(blob.bytes.subarray(position, position + target.length));
    const { files, pieceBytes, file, offset } = blob.pieces;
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
