import { createHash } from "node:crypto";
import { setImmediate as yieldToEvents } from "node:timers/promises";
import { type Blob, BlobReader, blobSize } from "../../blob.js";
import type { ThreadJob } from "../../executor.js";
import { type Job } from "../../executor.js";
import { stringifyExact } from "../exact-json.js";
import { sendFrame } from "../frame.js";
import type { Membership } from "../membership.js";
import { type Assignment, type ChunkRequest, type Input, MAX_CHUNK_BYTES, PROTOCOL_VERSION } from "../protocol.js";

export type Part = Omit<Job, "title"> & { thread?: number };

interface Offer {
  blob: Blob;
  /** Unfinished assignments that have it as an input. */
  users: number;
  staged: { keys: string[]; stored: Promise<unknown> } | undefined;
}

/**
 * The blobs that workers may ask for. One that is not reused is also _staged_ in Redis while half of the budget has room
 * for it, so that it is uploaded once however many workers read it.
 */
export class Outbox {
  readonly chunkBytes: number;
  readonly #membership: Membership;
  readonly #reader = new BlobReader();
  readonly #scratch = new Uint8Array(MAX_CHUNK_BYTES);
  readonly #ids = new WeakMap<Blob, Promise<string>>();
  readonly #offers = new Map<string, Offer>();
  #hashing: Promise<unknown> = Promise.resolve();
  #stagingRoom: number;
  #serial = 0;
  #isClosed = false;

  constructor(membership: Membership, budgetBytes: number) {
    this.#membership = membership;
    this.chunkBytes = Math.max(1024, Math.min(MAX_CHUNK_BYTES, Math.floor(budgetBytes / 32)));
    this.#stagingRoom = budgetBytes / 2;
  }

  /** Lends `use` the assignment that has these parts. Its inputs are on offer until that has ended. */
  async lend<Result>(
    parts: Part[],
    merge: Omit<ThreadJob, "inputs"> | undefined,
    use: (assignment: Assignment) => Promise<Result>,
  ) {
    const blobs = parts.flatMap(({ inputs }) => Object.entries(inputs));
    const named = await Promise.all(
      [...new Map(blobs)].map(async ([name, blob]) => ({ name, blob, id: await this.#idOf(blob) })),
    );
    const offers = named.map(({ id, blob }) => this.#offer(id, blob));
    const callOf = ({ kind, params }: Omit<ThreadJob, "inputs">) => ({ kind, params: stringifyExact(params) });
    const inputs = named.map(({ name, blob, id }, index): Input => {
      const isShared = "bytes" in blob && blob.bytes.buffer instanceof SharedArrayBuffer;
      return { name, id, size: blobSize(blob), reused: blob.reused, isShared, isStaged: !!offers[index]!.staged };
    });
    try {
      await Promise.all(offers.flatMap(({ staged }) => staged?.stored ?? []));
      return await use({
        protocol: PROTOCOL_VERSION,
        parts: parts.map((part) => ({
          ...callOf(part),
          thread: part.thread,
          inputs: Object.keys(part.inputs),
          fetches: part.fetches,
        })),
        merge: merge && callOf(merge),
        inputs,
        chunkBytes: this.chunkBytes,
      });
    } finally {
      for (const [index, offer] of offers.entries()) if (--offer.users === 0) this.#withdraw(named[index]!.id);
    }
  }

  /** The next call may overwrite the result. */
  read({ blob, offset, length }: ChunkRequest): Uint8Array {
    const offer = this.#offers.get(blob);
    if (!offer) throw new Error("the run no longer waits for this job");
    return this.#chunk(offer.blob, offset, length);
  }

  close(): void {
    this.#isClosed = true;
    for (const id of this.#offers.keys()) this.#withdraw(id);
    this.#reader.close();
  }

  #chunk(blob: Blob, offset: number, most = this.chunkBytes): Uint8Array {
    if (this.#isClosed) throw new Error("the run has ended");
    if ("bytes" in blob) return blob.bytes.subarray(offset, offset + most);
    const chunk = this.#scratch.subarray(0, Math.min(most, blobSize(blob) - offset));
    this.#reader.readInto(blob, offset, chunk);
    return chunk;
  }

  #idOf(blob: Blob): Promise<string> {
    if (!this.#ids.has(blob)) {
      this.#ids.set(blob, blob.reused ? this.#hash(blob) : Promise.resolve((this.#serial++).toString(16)));
    }
    return this.#ids.get(blob)!;
  }

  /** One blob at a time, so that the first job can leave while the blobs of the others are hashed. */
  #hash(blob: Blob): Promise<string> {
    const hashed = this.#hashing.then(async () => {
      const digest = createHash("sha256");
      for (let offset = 0; offset < blobSize(blob); offset += this.chunkBytes) {
        digest.update(this.#chunk(blob, offset));
        await yieldToEvents();
      }
      return digest.digest("hex");
    });
    this.#hashing = hashed.catch(() => undefined);
    return hashed;
  }

  #offer(id: string, blob: Blob): Offer {
    const offer = this.#offers.get(id) ?? { blob, users: 0, staged: this.#stage(id, blob) };
    this.#offers.set(id, offer);
    offer.users++;
    return offer;
  }

  #stage(id: string, blob: Blob): Offer["staged"] {
    const [size, { bulk, keys, self, timing }] = [blobSize(blob), this.#membership];
    if (blob.reused || size === 0 || size > this.#stagingRoom) return undefined;
    const offsets = Array.from({ length: Math.ceil(size / this.chunkBytes) }, (_, index) => index * this.chunkBytes);
    const keyAt = (offset: number) => keys.staged(self.id, id, offset);
    const sets = offsets.map((offset) =>
      sendFrame(bulk, ["set", keyAt(offset), "PX", String(timing.expiry)], "", this.#chunk(blob, offset)),
    );
    this.#stagingRoom -= size;
    // A worker asks for any chunk that it does not find.
    return { keys: offsets.map(keyAt), stored: Promise.allSettled(sets) };
  }

  #withdraw(id: string): void {
    const { blob, staged } = this.#offers.get(id) ?? {};
    this.#offers.delete(id);
    if (!staged) return;
    // The room is free at once, since later uploads follow on the same connection.
    this.#stagingRoom += blobSize(blob!);
    this.#membership.bulk.del(staged.keys).catch(() => undefined);
  }
}
