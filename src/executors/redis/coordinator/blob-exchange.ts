import { createHash } from "node:crypto";
import { setImmediate as yieldToEvents } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { BlobReader, blobSize, type Blob } from "../../blob.js";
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

  /** The chunk that starts at `offset`. */
  read(blob: Blob, offset: number): Buffer {
    if (this.#isClosed) throw new Error("the run has ended");
    const length = Math.min(this.chunkBytes, blobSize(blob) - offset);
    if ("bytes" in blob) return Buffer.from(blob.bytes.buffer, blob.bytes.byteOffset + offset, length);
    const chunk = Buffer.allocUnsafe(length);
    this.#reader.readInto(blob, offset, chunk);
    return chunk;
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
        digest.update(this.read(blob, offset));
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
    const chunks = keys.map((_, index) => this.read(blob, index * this.chunkBytes));
    const stored = Promise.all(chunks.map((chunk, index) => bulk.set(keys[index]!, chunk, "PX", timing.expiry)));
    const crc = chunks.reduce((soFar, chunk) => crc32(chunk, soFar), 0);
    await stored;
    return { chunkBytes: this.chunkBytes, crc };
  }

  #unstage(blob: Blob): void {
    const staged = this.#staged.get(blob);
    if (!staged) return;
    this.#staged.delete(blob);
    // The room is free at once, since later uploads follow on the same connection. Keys that stay behind expire.
    this.#stagingRoom += blobSize(blob);
    if (staged.keys.length > 0) this.#membership.bulk.del(staged.keys).catch(() => undefined);
  }
}
