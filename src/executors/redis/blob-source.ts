import { free } from "../../engine/graph/discard.js";
import { HeadstartError } from "../../errors.js";
import { Semaphore } from "../../io/semaphore.js";
import { unseal } from "./frame.js";
import type { Membership } from "./membership.js";
import type { RemoteBlob } from "./protocol.js";
import type { RpcChannel } from "./rpc.js";

/** Chunks under way from one member. Enough to fill a link of 1 Gbit/s with a few milliseconds of delay. */
const WINDOW = 6;

/** A reply that took several reads of 64 kB was joined in a buffer of its own. Any other shares one. */
const isAloneInItsBuffer = ({ length, byteOffset, buffer }: Uint8Array) =>
  length > 2 ** 16 && byteOffset < 256 && byteOffset + length === buffer.byteLength;

export interface Wire {
  membership: Membership;
  rpc: RpcChannel;
  /** Bounds the chunks that are under way from all members together. */
  transit?: Semaphore;
}

/** Fetches the blobs that one member offers, a few chunks at a time, until `signal` aborts. */
export class BlobSource {
  readonly #wire: Wire;
  readonly #member: string;
  readonly #signal: AbortSignal;
  readonly #window = new Semaphore(WINDOW);
  bytesFetched = 0;

  constructor(wire: Wire, member: string, signal: AbortSignal) {
    this.#wire = wire;
    this.#member = member;
    this.#signal = signal;
  }

  /** Each chunk is lent until the next is asked for. */
  async *chunks(blob: RemoteBlob, chunkBytes: number): AsyncGenerator<Uint8Array> {
    const pending: Promise<Uint8Array>[] = [];
    for (let asked = 0; asked < blob.size || pending.length > 0;) {
      for (; asked < blob.size && pending.length < WINDOW; asked += chunkBytes) {
        const fetch = this.#fetch.bind(this, blob, asked, Math.min(chunkBytes, blob.size - asked));
        pending.push(this.#window.use(() => this.#wire.transit?.use(fetch) ?? fetch()));
        // A failure is thrown when its turn comes.
        pending.at(-1)!.catch(() => undefined);
      }
      const chunk = await pending.shift()!;
      yield chunk;
      if (isAloneInItsBuffer(chunk)) free(chunk);
    }
  }

  async readInto(target: Uint8Array, blob: RemoteBlob, chunkBytes: number): Promise<Uint8Array> {
    let filled = 0;
    for await (const chunk of this.chunks(blob, chunkBytes)) {
      target.set(chunk, filled);
      filled += chunk.length;
    }
    return target;
  }

  async #fetch({ id, isStaged }: RemoteBlob, offset: number, length: number): Promise<Uint8Array> {
    const { membership, rpc } = this.#wire;
    const staged =
      isStaged && unseal(await membership.bulk.getBuffer(membership.keys.staged(this.#member, id, offset)));
    const { bytes } =
      staged || (await rpc.ask(this.#member, { type: "chunk", blob: id, offset, length }, this.#signal));
    if (bytes?.length !== length) throw new HeadstartError("a chunk of a blob has the wrong length");
    this.bytesFetched += length;
    return bytes;
  }
}
