import { HeadstartError } from "../../../errors.js";
import { deferred, type Deferred } from "../deferred.js";

/** The chunks of one blob, handed from the messages that bring them to the code that stores them. */
export class Download implements AsyncIterable<Uint8Array> {
  readonly #size: number;
  readonly #arrived: { bytes: Uint8Array; stored: Deferred<void> }[] = [];
  #received = 0;
  #wake = deferred();
  #failure: Error | undefined;

  constructor(size: number) {
    this.#size = size;
  }

  /** Resolves once the chunk is stored, so that a slow disk holds back the sender and memory does not fill. */
  async push(offset: number, bytes: Uint8Array): Promise<void> {
    if (this.#failure) throw this.#failure;
    if (offset !== this.#received || offset + bytes.length > this.#size) {
      throw new HeadstartError("a chunk of a blob arrived out of order");
    }
    this.#received += bytes.length;
    const stored = deferred();
    this.#arrived.push({ bytes, stored });
    this.#wake.resolve();
    await stored.promise;
  }

  fail(error: unknown): void {
    this.#failure ??= error as Error;
    for (const { stored } of this.#arrived) stored.reject(this.#failure);
    this.#wake.resolve();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    while (this.#failure || this.#received < this.#size || this.#arrived.length > 0) {
      if (this.#failure) throw this.#failure;
      const next = this.#arrived[0];
      if (next) {
        yield next.bytes;
        this.#arrived.shift()!.stored.resolve();
      } else await (this.#wake = deferred()).promise;
    }
  }
}
