import { crc32 } from "node:zlib";
import { blobSize, type Blob } from "../../blob.js";
import { deferred, type Deferred } from "../deferred.js";
import type { Membership } from "../membership.js";
import type { ToRun, ToWorker } from "../protocol.js";
import { AttemptError } from "./attempt-error.js";
import type { BlobExchange } from "./blob-exchange.js";
import { Semaphore } from "./semaphore.js";

type Answer = Extract<ToRun, { type: "answer" }>;

export interface TransferHost {
  membership: Membership;
  blobs: BlobExchange;
  /** A number that the run has not used before. */
  nextNumber(): number;
}

/** Moves blobs over one link, a few chunks at a time. Each chunk holds a place in the budget while it is in Redis. */
export class ChunkTransfers {
  readonly #host: TransferHost;
  readonly #address: { run: string; link: number };
  readonly #post: (message: ToWorker) => void;
  readonly #window: Semaphore;
  readonly #calls = new Map<number, Deferred<Answer>>();
  #closed: AttemptError | undefined;

  constructor(host: TransferHost, link: number, post: (message: ToWorker) => void) {
    this.#host = host;
    this.#address = { run: host.membership.self.id, link };
    this.#post = post;
    this.#window = new Semaphore(host.blobs.placesPerWorker);
  }

  async send(id: string, blob: Blob, onMoved: (bytes: number) => void): Promise<void> {
    const { bulk, timing } = this.#host.membership;
    await this.#eachChunk(blobSize(blob), async (offset, call, key, answered) => {
      const { crc, length } = await this.#host.blobs.withChunk(blob, offset, async (chunk) => {
        // `answered` can only reject here, when the link closes.
        await Promise.race([bulk.set(key, chunk, timing.expiry), answered]);
        return { crc: crc32(chunk), length: chunk.length };
      });
      this.#post({ type: "take", ...this.#address, call, blob: id, offset, crc });
      await answered;
      onMoved(length);
    });
  }

  async collect(attempt: number, output: number, size: number, onMoved: (bytes: number) => void): Promise<Uint8Array> {
    const bytes = new Uint8Array(Buffer.allocUnsafeSlow(size).buffer);
    await this.#eachChunk(size, async (offset, call, key, answered) => {
      const length = Math.min(this.#host.blobs.chunkBytes, size - offset);
      this.#post({ type: "give", ...this.#address, call, attempt, output, offset, length });
      const { crc } = await answered;
      const chunk = await this.#host.membership.bulk.get(key, bytes.subarray(offset, offset + length), {
        remove: true,
      });
      if (chunk?.length !== length || crc32(chunk) !== crc) {
        throw new AttemptError({ cause: "job", message: "a chunk of its output was lost or damaged in Redis" });
      }

      onMoved(length);
    });
    return bytes;
  }

  receive(answer: Answer): void {
    const call = this.#calls.get(answer.call);
    if (answer.failure) call?.reject(new AttemptError(answer.failure));
    else call?.resolve(answer);
  }

  close(reason: AttemptError): void {
    this.#closed = reason;
    for (const [number, call] of this.#calls) {
      call.reject(reason);
      this.#discard(number);
    }
  }

  /** Starts the chunks in order. After a failure it starts no more, and rejects when those under way have ended. */
  async #eachChunk(
    size: number,
    move: (offset: number, call: number, key: string, answered: Promise<Answer>) => Promise<void>,
  ): Promise<void> {
    const { blobs, membership } = this.#host;
    const errors: unknown[] = [];
    const moveChunk = async (offset: number) => {
      const [call, answered] = [this.#host.nextNumber(), deferred<Answer>()];
      this.#calls.set(call, answered);
      try {
        if (this.#closed) throw this.#closed;
        await move(offset, call, membership.keys.chunk(membership.self.id, call), answered.promise);
      } catch (error) {
        errors.push(error);
        this.#discard(call);
      } finally {
        this.#calls.delete(call);
        blobs.transit.release();
        this.#window.release();
      }
    };
    const moves = [];
    for (let offset = 0; offset < size && errors.length === 0; offset += blobs.chunkBytes) {
      await this.#window.acquire();
      await blobs.transit.acquire();
      moves.push(moveChunk(offset));
    }
    await Promise.all(moves);
    if (errors.length > 0) throw this.#closed ?? errors[0];
  }

  #discard(call: number): void {
    const { bulk, keys, self } = this.#host.membership;
    bulk.discard(keys.chunk(self.id, call));
  }
}
