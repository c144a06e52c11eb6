import { codeOf } from "../../errors.js";
import { isInBucket, resolve } from "../../io/paths.js";
import { readImageFile } from "../images/image-file.js";
import { UnreadableImageError } from "../images/unreadable-image.js";
import { readSmallFile } from "../sources/disk.js";
import { sourceOf } from "../sources/sources.js";
import type { RecordFile } from "./layout.js";
import { LAYOUTS } from "./registry.js";

const SLOW = { milliseconds: 1, inARow: 3, filesToPool: 256 };

/** Reads the images of a listing, each as the bytes of a file that `decodeImage` takes. */
export class ImageReader {
  readonly #root: string;
  readonly #recordFiles = new Map<string, Promise<RecordFile>>();
  #slowReads = 0;
  #filesToPool: number;

  /** Unless it `mayBlock`, a disk that does not answer never holds up this thread. */
  constructor(root: string, { mayBlock = false } = {}) {
    this.#root = root;
    this.#filesToPool = mayBlock ? 0 : Infinity;
  }

  /**
   * `path` is relative to the root, or absolute. Throws `UnreadableImageError` for one bad image, and `InputError`
   * for a damaged batch file, which would lose all of its images.
   */
  async read(path: string): Promise<Uint8Array> {
    const absolute = resolve(this.#root, path);
    const [, file, index] = /^(.+)#(\d+)$/s.exec(absolute) ?? [];
    const records = file === undefined ? undefined : await this.#recordsOf(file, absolute);
    if (!records) return this.#readAtOnce(absolute) ?? readImageFile(absolute);
    if (Number(index) >= records.count) throw new UnreadableImageError(`the file has only ${records.count} records`);
    return records.read(Number(index));
  }

  isInBucket(path: string): boolean {
    return isInBucket(this.#root) || isInBucket(path);
  }

  /** Call it once every read has settled. */
  async close(): Promise<void> {
    const opened = await Promise.allSettled(this.#recordFiles.values());
    this.#recordFiles.clear();
    for (const result of opened) if (result.status === "fulfilled") await result.value.close();
  }

  /** A cached file is read in less time than a trip through Node's pool takes. But the pool overlaps a slow disk's waits. */
  #readAtOnce(path: string): Uint8Array | undefined {
    if (this.#filesToPool-- > 0 || isInBucket(path)) return undefined;
    const started = performance.now();
    const bytes = readSmallFile(path);
    this.#slowReads = performance.now() - started > SLOW.milliseconds ? this.#slowReads + 1 : 0;
    if (this.#slowReads >= SLOW.inARow) this.#filesToPool = SLOW.filesToPool;
    return bytes;
  }

  async #recordsOf(file: string, asWritten: string): Promise<RecordFile | undefined> {
    if (!this.#recordFiles.has(file)) {
      const records = LAYOUTS.find((layout) => layout.records?.fileName.test(file))?.records;
      if (!records || (await sourceOf(asWritten).kindOf(asWritten))) return undefined;
      if (!this.#recordFiles.has(file)) this.#recordFiles.set(file, records.open(file));
    }
    return this.#recordFiles.get(file)!.catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
      throw new UnreadableImageError("the file is missing");
    });
  }
}
