// Object storage as folders. A prefix is listed whole, once for each command, and that listing also stamps its objects.
import { AsyncLocalStorage } from "node:async_hooks";
import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { commandStarts } from "../../command.js";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { cacheRoot } from "../../io/cache-root.js";
import { resolve } from "../../io/paths.js";
import { sha256 } from "../../io/sha256.js";
import { checkFileSize, UnreadableImageError } from "../images/unreadable-image.js";
import { NoSuchObject, partsOf, S3, type Version } from "./s3.js";
import type { Entry, Source } from "./source.js";

/** Samples and near-copies read some images again. */
const KEPT_BYTES = 2 ** 26;
const PART_BYTES = 2 ** 24;

// Requests are made deep inside readers that know of no command. Keeping track slows every promise, so only some commands do.
const commands = new AsyncLocalStorage<Monitor | undefined>();
const watcher = () => commands.getStore();

class Buckets implements Source {
  #s3 = new S3(watcher);
  #folders = new Map<string, Entry[]>();
  #objects = new Map<string, Version & { bytes?: Buffer }>();
  #room = KEPT_BYTES;

  /** For the start of a command: objects, and the variables that name their server, may have changed. */
  forget(): void {
    this.#s3 = new S3(watcher);
    this.#folders = new Map();
    this.#objects = new Map();
    this.#room = KEPT_BYTES;
  }

  async kindOf(given: string) {
    const path = resolve(given);
    if (this.#folders.has(path)) return "folder";
    if (this.#objects.has(path)) return "file";
    if (this.#folders.has(dirname(path))) return undefined;
    // A policy may allow listing a prefix and nothing beside it, or reading an object and no listing.
    const [below, object] = await Promise.allSettled([
      this.#s3.list(`${path}/`, undefined, 1),
      partsOf(path).Key && !given.endsWith("/") ? this.#s3.versionOf(path) : undefined,
    ]);
    if (below.status === "fulfilled" && below.value.objects.length > 0) return "folder";
    if (object.status === "fulfilled" && object.value) return "file";
    if (below.status === "rejected") throw below.reason;
    return undefined;
  }

  async list(folder: string, monitor: Monitor): Promise<Entry[]> {
    if (this.#folders.has(folder)) return this.#folders.get(folder)!;
    const [folders, objects] = [new Map<string, Entry[]>([[folder, []]]), new Map<string, Version>()];
    const prefix = partsOf(`${folder}/`).Key;
    let token: string | undefined;
    do {
      monitor.signal?.throwIfAborted();
      const page = await this.#s3.list(`${folder}/`, token);
      // Consoles and Hadoop mark a folder with an empty object.
      for (const { key, ...version } of page.objects.filter(
        ({ key }) => key.startsWith(prefix) && !/(\/|_\$folder\$)$/.test(key),
      )) {
        // A second slash in a row becomes the start of the next name.
        const names = key.slice(prefix.length).split(/(?<=[^/])\//);
        names.reduce((parent, name, depth) => {
          const [path, isFile] = [`${parent}/${name}`, depth === names.length - 1];
          if (!(isFile ? objects : folders).has(path))
            folders.get(parent)!.push({ name, kind: isFile ? "file" : "folder" });
          if (isFile) objects.set(path, version);
          else if (!folders.has(path)) folders.set(path, []);
          return path;
        }, folder);
      }
      monitor.emit({ type: "progress", stage: "scan", done: objects.size, unit: "files" });
      token = page.token;
    } while (token);
    for (const [path, entries] of folders) this.#folders.set(path, entries);
    for (const [path, version] of objects) this.#objects.set(path, version);
    return folders.get(folder)!;
  }

  linkedFolder = (path: string) => Promise.resolve(resolve(path));

  stampOf(path: string): string | undefined {
    const { size, etag } = this.#objects.get(path) ?? {};
    return etag ? `${size} ${etag}` : undefined;
  }

  /** Of a listed object that is not empty. */
  versionOf(path: string): Version | undefined {
    const { size, etag } = this.#objects.get(path) ?? {};
    return size && etag ? { size, etag } : undefined;
  }

  async read(path: string, length?: number): Promise<Buffer> {
    const known = this.#objects.get(path);
    if (known?.bytes) return Buffer.from(new Uint8Array(known.bytes.subarray(0, length)).buffer);
    try {
      if (!known && this.#folders.has(dirname(path))) throw new NoSuchObject();
      const range = length !== undefined && length < (known?.size ?? 0) ? ([0, length] as [number, number]) : undefined;
      const { bytes, etag } = await this.#s3.get(path, { ...(range && { range }), check: checkFileSize });
      if (known && !range) {
        // It may have changed since it was listed.
        Object.assign(known, { etag, size: bytes.length });
        if (bytes.length <= this.#room) this.#room -= (known.bytes = Buffer.from(bytes)).length;
      }
      return bytes.subarray(0, length);
    } catch (error) {
      throw error instanceof NoSuchObject ? new UnreadableImageError("the object is missing") : error;
    }
  }

  /** For a loaded model, which outlives any command's listing. */
  async readAnew(path: string): Promise<Buffer> {
    return (await commands.run(undefined, () => this.#s3.get(path, { check: checkFileSize }))).bytes;
  }

  /** In the cache, by its version. */
  async onDisk(path: string): Promise<string> {
    const version = this.#objects.get(path) ?? (await this.#s3.versionOf(path));
    if (!version) throw new InputError(`${path} does not exist. Check the path.`);
    const { size, etag } = version;
    const copy = join(
      cacheRoot(),
      "objects",
      sha256(path, `${size} ${etag}`).slice(0, 24),
      basename(path)
        .replace(/[^\p{L}\p{N} ._-]/gu, "_")
        .slice(-80),
    );
    if (etag && existsSync(copy)) return copy;
    const s3 = this.#s3;
    async function* parts() {
      for (let at = 0; at < size; at += PART_BYTES)
        yield (await s3.get(path, { etag, range: [at, Math.min(PART_BYTES, size - at)] })).bytes;
    }
    await mkdir(dirname(copy), { recursive: true });
    await writeFileAtomic(copy, parts());
    return copy;
  }
}

export const buckets = new Buckets();
commandStarts.on("start", (monitor, namesBucket) => {
  buckets.forget();
  if (namesBucket || watcher()) commands.enterWith(monitor);
});

/** What a worker reads for itself: only those versions of objects that lie below one of the prefixes. */
export function allowedReader(given: string[]) {
  const prefixes = given.map((prefix) => (partsOf(prefix), `${resolve(prefix)}/`));
  const s3 = new S3();
  // Some servers tidy a key, and so would leave the prefix.
  const isAllowed = (path: string) =>
    prefixes.some((prefix) => path.startsWith(prefix)) && !/[/\\]\.\.([/\\]|$)/.test(path);
  return {
    prefixes,
    read: async (path: string, etag: string) =>
      isAllowed(path) ? (await s3.get(path, { etag, check: checkFileSize })).bytes : undefined,
  };
}
