import { MAX_CHUNK_BYTES } from "./protocol.js";

const MOST_IDLE = 16;

/** Chunk-sized buffers for reuse. A new one costs more in page faults and collections than filling it does. */
export class ChunkPool {
  readonly #idle: Uint8Array[] = [];

  /** After a failure the buffer is not reused, since a socket may still be at it. */
  async borrow<Result>(use: (buffer: Uint8Array) => Promise<Result> | Result): Promise<Result> {
    const buffer = this.#idle.pop() ?? Buffer.allocUnsafeSlow(MAX_CHUNK_BYTES);
    const result = await use(buffer);
    if (this.#idle.length < MOST_IDLE) this.#idle.push(buffer);
    return result;
  }
}
