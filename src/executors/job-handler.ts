import type { Blob, BlobReader } from "./blob.js";
import type { JobOutput } from "./executor.js";

export interface Releasable {
  release?(): void | Promise<void>;
}

export interface JobContext {
  /** Throws where the job has no such input. Files and shared memory are lent for this job only: copy what you keep. */
  input(name: string): Blob;
  inputNames: string[];
  reader: BlobReader;
  /** What this thread keeps between the jobs of one command. Any job may find it empty. */
  memory: JobMemory;
}

/** `params` comes from outside the process: a handler parses it with a schema before anything else. */
export type JobHandler = (params: unknown, context: JobContext) => Promise<JobOutput>;

export class JobMemory {
  readonly #items = new Map<string, { item: Releasable; version: string }>();

  /** The item kept under `key`. One of another `version` is released and made anew. */
  async remember<Item extends object>(key: string, create: () => Item | Promise<Item>, version = ""): Promise<Item> {
    const kept = this.#items.get(key);
    if (kept?.version === version) return kept.item as Item;
    this.#items.delete(key);
    await kept?.item.release?.();
    const item = await create();
    this.#items.set(key, { item, version });
    return item;
  }

  async release(): Promise<void> {
    for (const { item } of this.#items.values()) await item.release?.();
    this.#items.clear();
  }
}
