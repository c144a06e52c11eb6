import { crc32 } from "node:zlib";
import { HeadstartError } from "../../../errors.js";
import { fileBlob, memoryBlob, type Blob } from "../../blob.js";
import { ChunkPool } from "../chunk-pool.js";
import type { Membership } from "../membership.js";
import type { Input, Staging, ToWorker } from "../protocol.js";
import type { BlobCache } from "./blob-cache.js";
import { Download } from "./download.js";

/** Replies count towards Redis's memory until they are sent, so only a few are asked for at once. */
const STAGED_READS_AT_ONCE = 4;

type Transient = Extract<Input, { reused: false }>;

/** Gets the inputs of the jobs on one link: from the cache, from Redis, or by asking the coordinator. */
export class JobInputs {
  readonly #membership: Membership;
  readonly #cache: BlobCache;
  readonly #run: string;
  readonly #ask: (blob: string) => void;
  readonly #pool = new ChunkPool();
  readonly #downloads = new Map<string, Download>();
  readonly #underWay = new Map<string, Promise<Blob>>();
  /** The latest job's blobs in memory. The jobs of one round share their state, and do not all arrive together. */
  #recent = new Map<string, Promise<Blob>>();
  #failure: Error | undefined;
  #stagedBytes = 0;

  constructor(membership: Membership, cache: BlobCache, run: string, ask: (blob: string) => void) {
    this.#membership = membership;
    this.#cache = cache;
    this.#run = run;
    this.#ask = ask;
  }

  /** The caller has pinned the reused ones. */
  async fetch(inputs: Input[]): Promise<Record<string, Blob>> {
    const blobs = inputs.map((input) => this.#recent.get(input.id) ?? this.#fetchOnce(input));
    this.#recent = new Map(inputs.flatMap(({ id, reused }, index) => (reused ? [] : [[id, blobs[index]!]])));
    // All end before any failure is reported, so that no download outlives its pin or meets the job's next attempt.
    await Promise.allSettled(blobs);
    const fetched = await Promise.all(blobs);
    return Object.fromEntries(inputs.map(({ name }, index) => [name, fetched[index]!]));
  }

  /** Bytes of staged blobs read since the last call. The coordinator counts the other transfers itself. */
  takeStagedBytes(): number {
    const bytes = this.#stagedBytes;
    this.#stagedBytes = 0;
    return bytes;
  }

  async take({ call, blob, offset, crc }: Extract<ToWorker, { type: "take" }>): Promise<void> {
    const { bulk, keys } = this.#membership;
    const download = this.#downloads.get(blob);
    try {
      await this.#pool.borrow(async (buffer) => {
        const bytes = await bulk.get(keys.chunk(this.#run, call), buffer, { remove: true });
        if (!download) throw new HeadstartError("a chunk arrived that was not asked for");
        if (!bytes) throw new HeadstartError("a chunk of a blob vanished from Redis");
        if (crc32(bytes) !== crc) throw new HeadstartError("a chunk of a blob arrived with the wrong checksum");
        await download.push(offset, bytes);
      });
    } catch (error) {
      download?.fail(error);
      throw error;
    }
  }

  close(reason: Error): void {
    this.#failure = reason;
    for (const download of this.#downloads.values()) download.fail(reason);
    this.#recent.clear();
  }

  #fetchOnce(input: Input): Promise<Blob> {
    let blob = this.#underWay.get(input.id);
    if (!blob) {
      blob = input.reused ? this.#fetchToCache(input) : this.#fetchToMemory(input);
      this.#underWay.set(input.id, blob);
      void blob.catch(() => this.#recent.delete(input.id)).then(() => this.#underWay.delete(input.id));
    }
    return blob;
  }

  async #fetchToCache({ id, size }: Input): Promise<Blob> {
    if (!(await this.#cache.has(id, size))) {
      await this.#download(id, size, (chunks) => this.#cache.store(id, size, chunks));
    }
    return fileBlob(this.#cache.path(id), size);
  }

  async #fetchToMemory({ id, size, shared, staging }: Transient): Promise<Blob> {
    const bytes = new Uint8Array(shared ? new SharedArrayBuffer(size) : Buffer.allocUnsafeSlow(size).buffer);
    if (!(staging && (await this.#readStaged(id, staging, bytes)))) {
      await this.#download(id, size, async (chunks) => {
        let filled = 0;
        for await (const chunk of chunks) {
          bytes.set(chunk, filled);
          filled += chunk.length;
        }
      });
    }
    return memoryBlob(bytes);
  }

  /** False where the blob is no longer in Redis, whole and unchanged. */
  async #readStaged(id: string, { chunkBytes, crc }: Staging, target: Uint8Array): Promise<boolean> {
    const { bulk, keys } = this.#membership;
    let [next, isWhole] = [0, true];
    const readChunks = async () => {
      while (isWhole && next * chunkBytes < target.length) {
        const place = target.subarray(next * chunkBytes, (next + 1) * chunkBytes);
        const chunk = await bulk.get(keys.staged(this.#run, id, next++), place);
        this.#stagedBytes += chunk?.length ?? 0;
        if (chunk?.length !== place.length) isWhole = false;
      }
    };
    await Promise.all(Array.from({ length: STAGED_READS_AT_ONCE }, readChunks));
    return isWhole && crc32(target) === crc;
  }

  async #download(id: string, size: number, store: (chunks: Download) => Promise<void>): Promise<void> {
    if (this.#failure) throw this.#failure;
    const download = new Download(size);
    this.#downloads.set(id, download);
    try {
      if (size > 0) this.#ask(id);
      await store(download);
    } catch (error) {
      download.fail(error);
      throw error;
    } finally {
      this.#downloads.delete(id);
    }
  }
}
