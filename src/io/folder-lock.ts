import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { readdir, rm, stat, utimes, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { InputError } from "../errors.js";
import { processExists } from "./process-exists.js";
import { sha256 } from "./sha256.js";

// The name says who holds the lock, so that it is never seen half-written: host, process id, start time, nonce.
const LOCK_NAME = /^\.lock-([0-9a-f]{8})-(\d+)-(\d+)-[0-9a-f]{8}$/;
const THIS_HOST = sha256(hostname()).slice(0, 8);
const HEARTBEAT_MS = 5000;
const REMOTE_SILENCE_MS = 30_000;
const ATTEMPTS = 4;

export function isLockName(name: string): boolean {
  return LOCK_NAME.test(name);
}

/**
 * Claims a folder for writing, and returns the function that frees it. Each claimant makes its own file and then looks
 * for others, so there is no race to break a dead process's lock, and that lock stops counting at once.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const name = `.lock-${THIS_HOST}-${process.pid}-${startTimeOf(process.pid) ?? 0}-${randomBytes(4).toString("hex")}`;
  const path = join(folder, name);
  for (let attempt = 1; ; attempt++) {
    await writeFile(path, "");
    const holder = await otherHolder(folder, name);
    if (!holder) break;
    await rm(path);
    if (attempt === ATTEMPTS) {
      throw new InputError(`${folder} is being written by ${holder}. Wait for it to finish, or choose another --out.`);
    }
    // Two claimants that saw each other both step back, for different times.
    await sleep(10 + Math.random() * 90);
  }
  const touch = () => void utimes(path, new Date(), new Date()).catch(() => undefined);
  const heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
  return async () => {
    clearInterval(heartbeat);
    await rm(path, { force: true });
  };
}

/** Whether a living process holds the folder's lock. */
export async function isLocked(folder: string): Promise<boolean> {
  const holders = await Promise.all((await readdir(folder)).filter(isLockName).map((name) => holderOf(folder, name)));
  return holders.some(Boolean);
}

async function otherHolder(folder: string, ownName: string): Promise<string | undefined> {
  for (const name of await readdir(folder)) {
    if (name === ownName || !isLockName(name)) continue;
    const holder = await holderOf(folder, name);
    if (holder) return holder;
    await rm(join(folder, name), { force: true });
  }
  return undefined;
}

async function holderOf(folder: string, name: string): Promise<string | undefined> {
  const [, host, pid, started] = LOCK_NAME.exec(name)!;
  if (host === THIS_HOST) return isRunning(Number(pid), started!) ? `another Headstart process (${pid})` : undefined;
  const touched = (await stat(join(folder, name)).catch(() => undefined))?.mtimeMs ?? 0;
  return Date.now() - touched < REMOTE_SILENCE_MS ? "a Headstart process on another machine" : undefined;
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
