import { closeSync, constants, fstatSync, open, openSync, read, readSync, statSync } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { promisify } from "node:util";
import { codeOf, InputError, messageOf } from "../../errors.js";
import { requireFormat, SIGNATURE_BYTES } from "../images/image-format.js";
import { checkFileSize, UnreadableImageError } from "../images/unreadable-image.js";
import type { Source } from "./source.js";

// A file could change again within the tick of its clock, and keep its times. Some file systems count in seconds, or in twos.
const SETTLED_MS = { fine: 50, coarse: 2500 };

/** A larger file must show an image's signature before the rest is read. */
const READ_AT_ONCE_BYTES = 2 ** 20;

// Without O_NONBLOCK, opening a FIFO waits for a writer.
const FOR_READING = constants.O_RDONLY | constants.O_NONBLOCK;

const openFile = promisify(open);
const readAt = promisify(read);

const REASONS = new Map([
  ["ENOENT", "the file is missing, or is a broken link"],
  ["ENOTDIR", "the file is missing, or is a broken link"],
  ["ELOOP", "a link that leads back to itself"],
  ["EACCES", "no permission to read it"],
  ["EPERM", "no permission to read it"],
  ["ENXIO", "not a regular file"],
]);

/** Up to `length` bytes, in memory of their own so that they can be transferred to a thread. */
export async function readBytes(descriptor: number, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (let filled = 0; filled < length;) {
    const { bytesRead } = await readAt(descriptor, bytes, filled, length - filled, position + filled);
    if (bytesRead === 0) return bytes.subarray(0, filled);
    filled += bytesRead;
  }
  return bytes;
}

async function withRegularFile<T>(path: string, use: (descriptor: number, size: number) => Promise<T>): Promise<T> {
  const descriptor = await openFile(path, FOR_READING);
  try {
    // These two do not wait for the disk, and cost less than a trip through the thread pool.
    const stats = fstatSync(descriptor);
    if (!stats.isFile()) throw new UnreadableImageError("not a regular file");
    return await use(descriptor, stats.size);
  } finally {
    closeSync(descriptor);
  }
}

/** Blocks this thread. Undefined for a large file or any fault, which are left to `read`. */
export function readSmallFile(path: string): Uint8Array | undefined {
  let descriptor: number | undefined;
  try {
    const stats = fstatSync((descriptor = openSync(path, FOR_READING)));
    if (!stats.isFile() || stats.size > READ_AT_ONCE_BYTES) return undefined;
    const bytes = Buffer.allocUnsafeSlow(stats.size);
    return readSync(descriptor, bytes) === bytes.length ? bytes : undefined;
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export const disk: Source = {
  async kindOf(path) {
    try {
      return (await stat(path)).isDirectory() ? "folder" : "file";
    } catch (error) {
      if (["ENOENT", "ENOTDIR"].includes(codeOf(error) ?? "")) return undefined;
      throw new InputError(`Cannot read ${path}: ${messageOf(error)}`);
    }
  },

  async list(folder) {
    const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
      const fix = folder.includes("\ufffd") ? "Its name is not valid UTF-8; rename it" : "Check its permissions";
      throw new InputError(`Cannot list the folder ${folder} (${codeOf(error)}). ${fix}, or move it away.`);
    });
    return entries.map((entry) => ({
      name: entry.name,
      kind: entry.isDirectory() ? "folder" : entry.isSymbolicLink() ? "link" : "file",
    }));
  },

  linkedFolder: async (path) => ((await stat(path).catch(() => undefined))?.isDirectory() ? realpath(path) : undefined),

  // No program can set the time of the last change to a file's record.
  stampOf(path) {
    try {
      const { size, mtimeNs, ctimeNs, ctimeMs, mtimeMs, ino } = statSync(path, { bigint: true });
      const settled = ctimeNs % 10_000_000n === 0n ? SETTLED_MS.coarse : SETTLED_MS.fine;
      if (Date.now() - Math.max(Number(ctimeMs), Number(mtimeMs)) < settled) return undefined;
      return `${size} ${mtimeNs} ${ctimeNs} ${ino}`;
    } catch {
      return undefined;
    }
  },

  async read(path, length) {
    try {
      return await withRegularFile(path, async (descriptor, size) => {
        if (length !== undefined) return readBytes(descriptor, 0, length);
        if (size > READ_AT_ONCE_BYTES) requireFormat(await readBytes(descriptor, 0, SIGNATURE_BYTES));
        checkFileSize(size);
        return readBytes(descriptor, 0, size);
      });
    } catch (error) {
      const code = codeOf(error);
      // Running out of descriptors or memory is no fault of this image, so it must not become a skip.
      if (code === undefined || ["EMFILE", "ENFILE", "ENOMEM"].includes(code)) throw error;
      if (code === "ENOENT" && path.includes("\ufffd")) throw new UnreadableImageError("its name is not valid UTF-8");
      throw new UnreadableImageError(REASONS.get(code) ?? messageOf(error));
    }
  },

  onDisk: (path) => Promise.resolve(path),
};

export function isFileOnDisk(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    // Any cell of a table may be tried as a name, even one too long to be a path.
    return false;
  }
}
