import { crc32 } from "node:zlib";
import { HeadstartError } from "../../../errors.js";
import { fileBlob, memoryBlob, type Blob } from "../../blob.js";
import { ChunkPool } from "../chunk-pool.js";
import type { Membership } from "../membership.js";
import type { Input, Staging, ToWorker } from "../protocol.js";
import type { BlobCache } from "./blob-cache.js";
import { BlobMemory } from "./blob-memory.js";
import { Download } from "./download.js";

/** Replies count towards Redis's memory until they are sent, so only a few are asked for at once. */
const STAGED_READS_AT_ONCE = 4;

type Transient = Extract<Input, { reused: false }>;

interface Held {
  blob: Promise<Blob>;
  /** Jobs in hand that have it as an input. */
  users: number;
  /** Once it has arrived, if it is in memory. */
  bytes?: Uint8Array | undefined;
}

/** Gets the inputs of the jobs on one link: from the cache, from Redis, or by asking the coordinator. */
export class JobInputs {
  readonly #membership: Membership;
  readonly #cache: BlobCache;
  readonly #run: string;
  readonly #ask: (blob: string) => void;
  readonly #pool = new ChunkPool();
  readonly #downloads = new Map<string, Download>();
  readonly #memory = new BlobMemory();
  readonly #held = new Map<string, Held>();
  /** The latest job's inputs stay in memory: the jobs of one round share their state, and do not all arrive together. */
  #latest: Input[] = [];
  #failure: Error | undefined;
  #stagedBytes = 0;

  constructor(membership: Membership, cache: BlobCache, run: string, ask: (blob: string) => void) {
    this.#membership = membership;
    this.#cache = cache;
    this.#run = run;
    this.#ask = ask;
  }

  /** Lends `use` a job's inputs, by name. They are in place, and stay there, until it has ended. */
  async lend<Result>(inputs: Input[], use: (blobs: Record<string, Blob>) => Promise<Result>): Promise<Result> {
    this.#latest = inputs;
    this.#dropUnused();
    const unpins = inputs.flatMap(({ id, reused }) => (reused ? this.#cache.pin(id) : []));
    const held = inputs.map((input) => this.#hold(input));
    try {
      // All end before a failure is reported, so that no download outlives its pin or meets the job's next attempt.
      await Promise.allSettled(held.map(({ blob }) => blob));
      const blobs = await Promise.all(held.map(({ blob }) => blob));
      return await use(Object.fromEntries(inputs.map(({ name }, index) => [name, blobs[index]!])));
    } catch (error) {
      // Somebody may have emptied the cache under the job.
      if (!this.#failure) for (const { id } of inputs) this.#cache.distrust(id);
      throw error;
    } finally {
      for (const entry of held) entry.users--;
      this.#dropUnused();
      for (const unpin of unpins) unpin();
    }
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
    this.#latest = [];
    this.#dropUnused();
  }

  #hold(input: Input): Held {
    const known = this.#held.get(input.id);
    if (known) {
      known.users++;
      return known;
    }
    const held: Held = { blob: input.reused ? this.#fetchToCache(input) : this.#fetchToMemory(input), users: 1 };
    this.#held.set(input.id, held);
    held.blob.then(
      (blob) => (held.bytes = "bytes" in blob ? blob.bytes : undefined),
      () => this.#held.delete(input.id),
    );
    return held;
  }

  #dropUnused(): void {
    for (const [id, { users, bytes }] of this.#held) {
      if (users > 0 || (bytes && this.#latest.some((input) => input.id === id))) continue;
      this.#held.delete(id);
      if (bytes) this.#memory.free(bytes);
    }
  }

  async #fetchToCache({ id, size }: Input): Promise<Blob> {
    if (!(await this.#cache.has(id, size))) {
      await this.#download(id, size, (chunks) => this.#cache.store(id, size, chunks));
    }
    return fileBlob(this.#cache.path(id), size);
  }

  async #fetchToMemory({ id, size, shared, staging }: Transient): Promise<Blob> {
    const bytes = this.#memory.allocate(size, shared);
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
