import { createHash, randomBytes } from "node:crypto";
import { createReadStream, rmSync } from "node:fs";
import { mkdir, readdir, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { HeadstartError } from "../../../errors.js";
import { renameFile } from "../../../io/atomic-file.js";
import { whileWriting } from "../../../io/full-disk.js";
import { fileBlob, PageChecksums, type Blob } from "../../blob.js";
import { claimCacheFolder, releaseCacheFolder } from "./cache-folder.js";

const HASH = /^[0-9a-f]{64}$/;

/**
 * Reused blobs on disk, each named by its SHA-256. Beyond the limit the least recently used go, but never one that is
 * pinned. Files are not synced: one that this process did not write is hashed before its first use. Damage
 * after that is found as the blob is read, by checksums that are kept in memory.
 */
export class BlobCache {
  readonly #folder: string;
  readonly #limit: number;
  /** In order of last use. */
  readonly #files = new Map<string, { size: number; checked?: Promise<Blob | undefined> | undefined }>();
  readonly #pins = new Map<string, number>();
  bytes = 0;

  private constructor(folder: string, limit: number) {
    this.#folder = folder;
    this.#limit = limit;
  }

  static async open(root: string, limit: number): Promise<BlobCache> {
    const cache = new BlobCache(await claimCacheFolder(root), limit);
    const found = [];
    for (const name of await readdir(cache.#folder)) {
      if (HASH.test(name)) found.push({ name, stats: await stat(cache.path(name)) });
      else if (name.endsWith(".part")) await rm(join(cache.#folder, name), { force: true });
    }
    for (const { name, stats } of found.sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs)) cache.#add(name, stats.size);
    cache.#evict();
    return cache;
  }

  path(hash: string): string {
    if (!HASH.test(hash)) throw new HeadstartError("a blob's name is not a SHA-256 hash");
    return join(this.#folder, hash);
  }

  /** Keeps a blob, present or still to come, until the returned function is called. */
  pin(hash: string): () => void {
    this.#pins.set(hash, (this.#pins.get(hash) ?? 0) + 1);
    return () => {
      const pins = this.#pins.get(hash)! - 1;
      if (pins > 0) this.#pins.set(hash, pins);
      else this.#pins.delete(hash);
      this.#evict();
    };
  }

  /** Undefined for a blob that is absent or damaged. */
  async find(hash: string, size: number): Promise<Blob | undefined> {
    const file = this.#files.get(hash);
    if (file?.size !== size) return undefined;
    this.#files.delete(hash);
    this.#files.set(hash, file);
    return (file.checked ??= this.#verify(hash, size));
  }

  /** Has the file checked again before its next use. */
  distrust(hash: string): void {
    const file = this.#files.get(hash);
    if (file) file.checked = undefined;
  }

  async store(hash: string, size: number, chunks: AsyncIterable<Uint8Array>): Promise<Blob> {
    const partial = `${this.path(hash)}.${randomBytes(4).toString("hex")}.part`;
    const [digest, checksums] = [createHash("sha256"), new PageChecksums(size)];
    async function* hashed() {
      for await (const chunk of chunks) {
        digest.update(chunk);
        checksums.update(chunk);
        yield chunk;
      }
    }
    this.bytes += size;
    try {
      this.#evict();
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await writeFile(partial, hashed());
      if (digest.digest("hex") !== hash) throw new HeadstartError("a blob arrived with the wrong checksum");
      await renameFile(partial, this.path(hash));
      const blob = fileBlob(this.path(hash), size, checksums.values);
      this.#add(hash, size, Promise.resolve(blob));
      return blob;
    } catch (error) {
      await rm(partial, { force: true });
      throw whileWriting(this.path(hash), error);
    } finally {
      this.bytes -= size;
    }
  }

  close(): Promise<void> {
    return releaseCacheFolder(this.#folder);
  }

  #add(hash: string, size: number, checked?: Promise<Blob>): void {
    this.bytes += size - (this.#files.get(hash)?.size ?? 0);
    this.#files.set(hash, { size, checked });
  }

  async #verify(hash: string, size: number): Promise<Blob | undefined> {
    const [digest, checksums] = [createHash("sha256"), new PageChecksums(size)];
    try {
      for await (const chunk of createReadStream(this.path(hash), { highWaterMark: 2 ** 20 })) {
        digest.update(chunk as Buffer);
        checksums.update(chunk as Buffer);
      }
    } catch {
      return undefined;
    }
    return digest.digest("hex") === hash ? fileBlob(this.path(hash), size, checksums.values) : undefined;
  }

  #evict(): void {
    for (const [hash, { size }] of this.#files) {
      if (this.bytes <= this.#limit) return;
      if (this.#pins.has(hash)) continue;
      try {
        // Synchronous, so that it cannot overtake a new download of the same blob.
        rmSync(this.path(hash), { force: true });
      } catch {
        continue;
      }
      this.#files.delete(hash);
      this.bytes -= size;
    }
  }
}
