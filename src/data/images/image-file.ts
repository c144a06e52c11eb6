import { closeSync, constants, fstatSync, open, openSync, read, readSync } from "node:fs";
import { promisify } from "node:util";
import { codeOf, messageOf } from "../../errors.js";
import { formatOf, hasImageExtension, requireFormat, SIGNATURE_BYTES } from "./image-format.js";
import { UnreadableImageError } from "./unreadable-image.js";

const MAX_FILE_BYTES = 2 ** 29;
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

export async function readImageFile(path: string): Promise<Uint8Array> {
  try {
    return await withRegularFile(path, async (descriptor, size) => {
      if (size > READ_AT_ONCE_BYTES) requireFormat(await readBytes(descriptor, 0, SIGNATURE_BYTES));
      if (size > MAX_FILE_BYTES) {
        throw new UnreadableImageError(`larger than the limit of ${MAX_FILE_BYTES / 2 ** 20} MiB a file`);
      }
      return readBytes(descriptor, 0, size);
    });
  } catch (error) {
    const code = codeOf(error);
    // Running out of descriptors or memory is no fault of this image, so it must not become a skip.
    if (code === undefined || ["EMFILE", "ENFILE", "ENOMEM"].includes(code)) throw error;
    if (code === "ENOENT" && path.includes("\ufffd")) throw new UnreadableImageError("its name is not valid UTF-8");
    throw new UnreadableImageError(REASONS.get(code) ?? messageOf(error));
  }
}

/** Blocks this thread. Undefined for a large file or any fault, which are left to `readImageFile`. */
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

/** Undefined for a file that cannot be read. */
export function startOf(path: string, length: number): Promise<Buffer | undefined> {
  return withRegularFile(path, (descriptor) => readBytes(descriptor, 0, length)).catch(() => undefined);
}

/** Whether a file is meant as an image, by its name or else by its first bytes. */
export async function looksLikeImage(path: string): Promise<boolean> {
  if (hasImageExtension(path)) return true;
  const start = await startOf(path, SIGNATURE_BYTES);
  return start !== undefined && formatOf(start) !== undefined;
}
