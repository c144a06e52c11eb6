import { randomBytes } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { readdir, readFile, realpath, rm, stat, utimes, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { InputError } from "../errors.js";
import { processExists } from "./process-exists.js";
import { sha256 } from "./sha256.js";

// The name says who holds the lock, so that it is never seen half-written: host, process id, start time, nonce.
const LOCK_NAME = /^\.(lock|read)-([0-9a-f]{8})-(\d+)-(\d+)-[0-9a-f]{8}$/;
// The content says which folder it was made in. The first release left it empty.
const LOCK_CONTENT = /^(\d+) ([0-9a-f]{64})\n$/;
const THIS_HOST = sha256(hostname(), processSpace()).slice(0, 8);
const HEARTBEAT_MS = 5000;
const REMOTE_SILENCE_MS = 30_000;
const ATTEMPTS = 4;

type Kind = "lock" | "read";
type Release = () => Promise<void>;

export function isLockName(name: string): boolean {
  return LOCK_NAME.test(name);
}

/**
 * Claims a folder for writing, and returns the function that frees it. Each claimant makes its own file and then looks
 * for others, so there is no race to break a dead process's lock, and that lock stops counting at once.
 */
export async function lockFolder(folder: string): Promise<Release> {
  for (let attempt = 1; ; attempt++) {
    const { name, release } = await hold(folder, "lock");
    const holder = await holderOf(folder, "lock", name);
    if (!holder) return release;
    await release();
    if (attempt === ATTEMPTS) {
      throw new InputError(`${folder} is being written by ${holder}. Wait for it to finish, or choose another --out.`);
    }
    // Two claimants that saw each other both step back, for different times.
    await sleep(10 + Math.random() * 90);
  }
}

/** Asks writers to delete nothing until it is released. A folder that cannot be written is read without that. */
export async function markAsRead(folder: string): Promise<Release> {
  return (await hold(folder, "read").catch(() => undefined))?.release ?? (() => Promise.resolve());
}

/** Whether a living process holds the folder's lock. */
export async function isLocked(folder: string): Promise<boolean> {
  return (await holderOf(folder, "lock")) !== undefined;
}

/** Whether a living process is reading the folder. The caller must hold its lock. */
export async function isBeingRead(folder: string): Promise<boolean> {
  return (await holderOf(folder, "read", "")) !== undefined;
}

async function hold(folder: string, kind: Kind): Promise<{ name: string; release: Release }> {
  const name = `.${kind}-${THIS_HOST}-${process.pid}-${startTimeOf(process.pid) ?? 0}-${randomBytes(4).toString("hex")}`;
  const path = join(folder, name);
  await writeFile(path, "");
  // On a full disk the lock must still hold, or nothing could be replaced or read there.
  await identityOf(folder)
    .then(({ inode, place }) => writeFile(path, `${inode} ${place}\n`))
    .catch(() => undefined);
  const touch = () => void utimes(path, new Date(), new Date()).catch(() => undefined);
  const heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
  return { name, release: () => (clearInterval(heartbeat), rm(path, { force: true })) };
}

/** A caller that may write gives `ownName`, and clears away the files of the dead. */
async function holderOf(folder: string, kind: Kind, ownName?: string): Promise<string | undefined> {
  for (const name of await readdir(folder)) {
    const [, held, host, pid, started] = LOCK_NAME.exec(name) ?? [];
    if (held !== kind || name === ownName) continue;
    if (host === THIS_HOST && isRunning(Number(pid), started!) && !(await isCopied(folder, name)))
      return `another Headstart process (${pid})`;
    const touched = (await stat(join(folder, name)).catch(() => undefined))?.mtimeMs ?? 0;
    if (host !== THIS_HOST && Date.now() - touched < REMOTE_SILENCE_MS) {
      return `a Headstart process on another machine or in another container (if that was killed, its lock lapses in ${REMOTE_SILENCE_MS / 1000} s)`;
    }
    if (ownName !== undefined) await rm(join(folder, name), { force: true });
  }
  return undefined;
}

/** Either may change alone: the path of a folder that is moved or mounted twice, and the inode on some file systems. */
async function identityOf(folder: string): Promise<{ inode: string; place: string }> {
  return { inode: String((await stat(folder, { bigint: true })).ino), place: sha256(await realpath(folder)) };
}

/** Whether a lock file was made in another folder. Only its own host can tell, and on others it lapses anyway. */
async function isCopied(folder: string, name: string): Promise<boolean> {
  const [, inode, place] = LOCK_CONTENT.exec(await readFile(join(folder, name), "utf8").catch(() => "")) ?? [];
  const here = await identityOf(folder);
  return inode !== undefined && inode !== here.inode && place !== here.place;
}

/** Where a process id has its meaning. Containers and cloned machines may share a host name, but not this. */
function processSpace(): string {
  try {
    return readlinkSync("/proc/self/ns/pid") + readFileSync("/proc/sys/kernel/random/boot_id", "utf8");
  } catch {
    return "";
  }
}

function isRunning(pid: number, started: string): boolean {
  return started === "0" ? processExists(pid) : startTimeOf(pid) === started;
}

/** On Linux, tells a process from a later one with the same id. Undefined for one that has ended, and elsewhere. */
function startTimeOf(pid: number): string | undefined {
  try {
    const line = readFileSync(`/proc/${pid}/stat`, "utf8");
    const fields = line.slice(line.lastIndexOf(")") + 2).split(" ");
    return fields[0] === "Z" ? undefined : fields[19];
  } catch {
    return undefined;
  }
}
