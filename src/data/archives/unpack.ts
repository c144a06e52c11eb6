import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, rm, statfs, writeFile } from "node:fs/promises";
import { dirname, join, parse } from "node:path";
import { codeOf, InputError, messageOf } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { bytes } from "../../figures.js";
import { renameFile } from "../../io/atomic-file.js";
import { cacheRoot } from "../../io/cache-root.js";
import { isFullDisk, whileWriting } from "../../io/full-disk.js";
import { sha256 } from "../../io/sha256.js";
import { isZip, withArchive, type ArchivedFile } from "./archive.js";

/** The folder that a zip file is unpacked into, in the cache. Any other input is given back as it is. */
export async function unpacked(input: string, encoding: string | undefined, monitor: Monitor): Promise<string> {
  if (/\.(xlsx|npz|pth?)$/i.test(input) || !(await isZip(input))) return input;
  return withArchive(input, { encoding }, async ({ files }) => {
    const identity = sha256(JSON.stringify(files.map(({ name, size, crc }) => [name, size, crc]))).slice(0, 16);
    const folder = join(cacheRoot(), "unpacked", identity, parse(input).name);
    if (!existsSync(folder)) await unpack(input, files, folder, monitor);
    const message = `Reading ${input} from ${folder}, where it is unpacked. That can be deleted once you are done.`;
    monitor.emit({ type: "notice", code: "unpacked", message });
    return folder;
  });
}

async function unpack(input: string, files: ArchivedFile[], folder: string, monitor: Monitor): Promise<void> {
  // Renamed when it is whole, so that a folder of the final name never lacks a file.
  const partial = join(dirname(folder), `.partial-${randomBytes(6).toString("hex")}`);
  const fix = "Set HEADSTART_CACHE to another folder, or unpack it yourself.";
  try {
    await mkdir(partial, { recursive: true });
    const [{ bavail, bsize }, needed] = [await statfs(partial), files.reduce((sum, { size }) => sum + size, 0)];
    if (needed > bavail * bsize)
      throw new InputError(`${input} unpacks to ${bytes(needed)}, for which ${cacheRoot()} has no room. ${fix}`);
    for (const [index, file] of files.entries()) {
      monitor.signal?.throwIfAborted();
      await mkdir(dirname(join(partial, file.name)), { recursive: true });
      await writeFile(join(partial, file.name), file.chunks(), { flag: "wx" });
      monitor.emit({ type: "progress", stage: "unpack", done: index + 1, total: files.length, unit: "files" });
    }
    // Another command may have unpacked the same file meanwhile.
    await renameFile(partial, folder).catch((error: unknown) => existsSync(folder) || Promise.reject(error as Error));
  } catch (error) {
    if (isFullDisk(error) || !codeOf(error)?.match(/^E[A-Z]+$/)) throw whileWriting(folder, error);
    throw new InputError(
      `Cannot unpack ${input} (${codeOf(error) === "EEXIST" ? "it holds two files of one name" : messageOf(error)}). ${fix}`,
    );
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}
