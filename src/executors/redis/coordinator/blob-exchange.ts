import { createHash } from "node:crypto";
import { setImmediate as yieldToEvents } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { BlobReader, blobSize, type Blob } from "../../blob.js";
import { ChunkPool } from "../chunk-pool.js";
import type { Membership } from "../membership.js";
import { MAX_CHUNK_BYTES, type Input, type Staging } from "../protocol.js";
import { Semaphore } from "./semaphore.js";

interface Staged {
  keys: string[];
  stored: Promise<Staging>;
}

/**
 * The coordinator's blobs, and the budget for them in Redis. One half of the budget stages blobs that are used once,
 * ahead of their jobs. The other half is for chunks that a worker is waiting for or has ready. Staging never waits for
 * room: what does not fit goes by the second way, which always moves, so no mix of sizes can deadlock.
 */
export class BlobExchange {
  readonly chunkBytes: number;
  /** Places for chunks in transit, and how many of them one worker may fill. */
  readonly transit: Semaphore;
  readonly placesPerWorker: number;
  readonly #membership: Membership;
  readonly #reader = new BlobReader();
  readonly #pool = new ChunkPool();
  readonly #ids = new WeakMap<Blob, Promise<string>>();
  readonly #users = new Map<Blob, number>();
  readonly #staged = new Map<Blob, Staged>();
  #hashing: Promise<unknown> = Promise.resolve();
  #stagingRoom: number;
  #serial = 0;
  #isClosed = false;

  constructor(membership: Membership, budgetBytes: number) {
    this.#membership = membership;
    this.chunkBytes = Math.max(1024, Math.min(MAX_CHUNK_BYTES, Math.floor(budgetBytes / 16)));
    this.#stagingRoom = budgetBytes / 2;
    const places = Math.max(1, Math.floor(budgetBytes / 2 / this.chunkBytes));
    this.transit = new Semaphore(places);
    this.placesPerWorker = Math.min(8, Math.ceil(places / 4));
  }

  /** A blob stays staged while an unfinished job holds it, so the replicas of a round share one upload. */
  hold(blobs: Blob[]): () => void {
    const transient = blobs.filter(({ reused }) => !reused);
    for (const blob of transient) this.#users.set(blob, (this.#users.get(blob) ?? 0) + 1);
    return () => {
      for (const blob of transient) {
        const users = this.#users.get(blob)! - 1;
        if (users > 0) this.#users.set(blob, users);
        else if (this.#users.delete(blob)) this.#unstage(blob);
      }
    };
  }

  /** What a worker needs to know to get the blob. */
  async describe(name: string, blob: Blob): Promise<Input> {
    if (!this.#ids.has(blob)) {
      this.#ids.set(blob, blob.reused ? this.#hash(blob) : Promise.resolve((this.#serial++).toString(16)));
    }
    const [id, size] = [await this.#ids.get(blob)!, blobSize(blob)];
    if (blob.reused) return { reused: true, name, id, size };
    const shared = "bytes" in blob && blob.bytes.buffer instanceof SharedArrayBuffer;
    return { reused: false, name, id, size, shared, staging: await this.#stage(id, blob) };
  }

  /** Lends `use` the chunk that starts at `offset`. */
  async withChunk<Result>(
    blob: Blob,
    offset: number,
    use: (chunk: Uint8Array) => Promise<Result> | Result,
  ): Promise<Result> {
    if (this.#isClosed) throw new Error("the run has ended");
    const length = Math.min(this.chunkBytes, blobSize(blob) - offset);
    if ("bytes" in blob) return use(blob.bytes.subarray(offset, offset + length));
    return this.#pool.borrow((buffer) => {
      this.#reader.readInto(blob, offset, buffer.subarray(0, length));
      return use(buffer.subarray(0, length));
    });
  }

  /** For when Redis may have lost what was staged. */
  unstageAll(): void {
    for (const blob of this.#staged.keys()) this.#unstage(blob);
  }

  close(): void {
    this.#isClosed = true;
    this.unstageAll();
    this.#reader.close();
  }

  /** One blob at a time, so that the first job can leave while the blobs of the others are hashed. */
  #hash(blob: Blob): Promise<string> {
    const hashed = this.#hashing.then(async () => {
      const digest = createHash("sha256");
      for (let offset = 0; offset < blobSize(blob); offset += this.chunkBytes) {
        await this.withChunk(blob, offset, (chunk) => digest.update(chunk));
        await yieldToEvents();
      }
      return digest.digest("hex");
    });
    this.#hashing = hashed.catch(() => undefined);
    return hashed;
  }

  async #stage(id: string, blob: Blob): Promise<Staging | undefined> {
    const size = blobSize(blob);
    if (!this.#staged.has(blob) && this.#users.has(blob) && size <= this.#stagingRoom) {
      const { keys: names, self } = this.#membership;
      const keys = Array.from({ length: Math.ceil(size / this.chunkBytes) }, (_, i) => names.staged(self.id, id, i));
      this.#stagingRoom -= size;
      this.#staged.set(blob, { keys, stored: this.#upload(blob, keys) });
    }
    return this.#staged.get(blob)?.stored;
  }

  async #upload(blob: Blob, keys: string[]): Promise<Staging> {
    const { bulk, timing } = this.#membership;
    const bytes = this.#reader.read(blob);
    const chunk = (index: number) => bytes.subarray(index * this.chunkBytes, (index + 1) * this.chunkBytes);
    const stored = Promise.all(keys.map((key, index) => bulk.set(key, chunk(index), timing.expiry)));
    const crc = crc32(bytes);
    await stored;
    return { chunkBytes: this.chunkBytes, crc };
  }

  #unstage(blob: Blob): void {
    const staged = this.#staged.get(blob);
    if (!staged) return;
    this.#staged.delete(blob);
    // The room is free at once, since later uploads follow on the same connection.
    this.#stagingRoom += blobSize(blob);
    this.#membership.bulk.discard(...staged.keys);
  }
}
