// Each worker process has a cache folder to itself, so that none evicts a file that another is reading. The folder's
// name says who owns it, and changing owner is a rename, which only one of several starting workers can win.
import { randomBytes } from "node:crypto";
import { mkdir, readdir, rename, stat } from "node:fs/promises";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { InputError, messageOf } from "../../../errors.js";
import { sha256 } from "../../../io/sha256.js";
import { processExists } from "../../../io/process-exists.js";

/** Whether a process on another host (or in another container) lives cannot be asked, only guessed. */
const ABANDONED_AFTER_MS = 24 * 3600 * 1000;

const thisHost = sha256(hostname()).slice(0, 8);
const unique = () => randomBytes(4).toString("hex");

/** A folder under `root` for this process alone: one that an earlier worker left, or else a new one. */
export async function claimCacheFolder(root: string): Promise<string> {
  const folder = join(root, `worker-${thisHost}-${process.pid}-${unique()}`);
  try {
    await mkdir(root, { recursive: true });
    for (const name of await readdir(root)) {
      if (await adopt(root, name, folder).catch(() => false)) return folder;
    }
    await mkdir(folder, { mode: 0o700 });
    return folder;
  } catch (error) {
    throw new InputError(
      `Cannot keep a worker's cache in ${root}: ${messageOf(error)}. Set HEADSTART_CACHE to a writable folder.`,
    );
  }
}

/** Leaves the folder, with its files, to the next worker. */
export async function releaseCacheFolder(folder: string): Promise<void> {
  await rename(folder, join(dirname(folder), `worker-idle-${unique()}`)).catch(() => undefined);
}

async function adopt(root: string, name: string, folder: string): Promise<boolean> {
  const match = /^worker-(?:idle|([0-9a-f]{8})-(\d+))-[0-9a-f]{8}$/.exec(name);
  if (!match) return false;
  const [, host, pid] = match;
  const path = join(root, name);
  const isFree = !host || (host === thisHost && !processExists(Number(pid)));
  if (!isFree && Date.now() - (await stat(path)).mtimeMs < ABANDONED_AFTER_MS) return false;
  await rename(path, folder);
  return true;
}
