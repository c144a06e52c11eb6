import { Semaphore } from "../../../io/semaphore.js";
import { type Blob, memoryBlob } from "../../blob.js";
import type { BlobSource } from "../blob-source.js";
import type { Assignment, Input } from "../protocol.js";
import type { BlobCache } from "./blob-cache.js";

const FILES_AT_ONCE = 8;

interface Held {
  blob: Promise<Blob>;
  /** Jobs in hand that have it as an input. */
  users: number;
  /** Once it has arrived, if it is in memory. */
  bytes?: Uint8Array | undefined;
}

/** Gets the inputs of one run's jobs, from the cache or from the run. */
export class JobInputs {
  readonly #source: BlobSource;
  readonly #cache: BlobCache;
  readonly #files = new Semaphore(FILES_AT_ONCE);
  readonly #held = new Map<string, Held>();
  /** The latest job's inputs stay in memory: jobs that score rows share their model, and do not all arrive together. */
  #latest: Input[] = [];
  /** Shared memory is used again: V8 is slow to collect it, so new blocks would pile up. */
  #spare: Uint8Array | undefined;

  constructor(source: BlobSource, cache: BlobCache) {
    this.#source = source;
    this.#cache = cache;
  }

  /** Lends `use` an assignment's inputs, by name. They are in place, and stay there, until it has ended. */
  async lend<Result>(
    { inputs, chunkBytes }: Assignment,
    use: (blobs: Map<string, Blob>) => Promise<Result>,
  ): Promise<Result> {
    this.#latest = inputs;
    this.#dropUnused();
    const unpins = inputs.flatMap(({ id, reused }) => (reused ? this.#cache.pin(id) : []));
    const held = inputs.map((input) => this.#hold(input, chunkBytes));
    try {
      const blobs = await allEnded(held.map(({ blob }) => blob));
      return await use(new Map(inputs.map(({ name }, index) => [name, blobs[index]!])));
    } catch (error) {
      // A cached file may have been deleted or damaged. The next try must check it, even while other jobs still hold it.
      for (const { id } of inputs.filter(({ reused }) => reused)) {
        this.#cache.distrust(id);
        this.#held.delete(id);
      }
      throw error;
    } finally {
      for (const entry of held) entry.users--;
      this.#dropUnused();
      for (const unpin of unpins) unpin();
    }
  }

  #hold(input: Input, chunkBytes: number): Held {
    let held = this.#held.get(input.id);
    if (!held) {
      const blob = input.reused ? this.#fetchToCache(input, chunkBytes) : this.#fetchToMemory(input, chunkBytes);
      this.#held.set(input.id, (held = { blob, users: 0 }));
      blob.then(
        (fetched) => (held!.bytes = "bytes" in fetched ? fetched.bytes : undefined),
        () => this.#held.delete(input.id),
      );
    }
    held.users++;
    return held;
  }

  #dropUnused(): void {
    for (const [id, { users, bytes }] of this.#held) {
      if (users > 0 || (bytes && this.#latest.some((input) => input.id === id))) continue;
      this.#held.delete(id);
      if (bytes?.buffer instanceof SharedArrayBuffer) this.#spare = bytes;
    }
  }

  #fetchToCache(input: Input, chunkBytes: number): Promise<Blob> {
    const { id, size } = input;
    return this.#files.use(
      async () =>
        (await this.#cache.find(id, size)) ?? this.#cache.store(id, size, this.#source.chunks(input, chunkBytes)),
    );
  }

  async #fetchToMemory(input: Input, chunkBytes: number): Promise<Blob> {
    return memoryBlob(await this.#source.readInto(this.#allocate(input), input, chunkBytes));
  }

  #allocate({ size, isShared }: Input): Uint8Array {
    if (!isShared) return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer);
    const spare = this.#spare;
    this.#spare = undefined;
    return spare?.length === size ? spare : new Uint8Array(new SharedArrayBuffer(size));
  }
}

/** As `Promise.all`, but a failure waits for the others, so that nothing still uses a job's inputs when it has ended. */
export async function allEnded<Value>(promises: Promise<Value>[]): Promise<Value[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}
