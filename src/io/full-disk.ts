import { tmpdir } from "node:os";
import { join, resolve, sep } from "node:path";
import { codeOf } from "../errors.js";
import { cacheRoot } from "./cache-root.js";

const CAUSES = new Map([
  ["ENOSPC", "the disk is full. Free some space"],
  ["EDQUOT", "the disk quota is used up. Free some space"],
  ["EFBIG", "the file is larger than the system allows. Raise the limit (ulimit -f)"],
]);

export const isFullDisk = (error: unknown) => CAUSES.has(codeOf(error) ?? "");

/** Gives a full disk's error the `path` that was being written. Node leaves it out once the file is open. */
export function whileWriting(path: string, error: unknown): unknown {
  return isFullDisk(error) ? Object.assign(error as Error, { path, dest: undefined }) : error;
}

/** What to tell the user of a full disk. Undefined for any other error. */
export function explainFullDisk(error: unknown): string | undefined {
  if (!isFullDisk(error)) return undefined;
  const { code, path, dest } = error as { code: string; path?: string; dest?: string };
  const file = dest ?? path ?? "a file";
  return `Cannot write ${file}: ${CAUSES.get(code)}, or ${wayElsewhere(file)}.`;
}

function wayElsewhere(file: string): string {
  if (resolve(file).startsWith(resolve(cacheRoot()) + sep)) return "set HEADSTART_CACHE to a folder on another disk";
  const isScratch = file.startsWith(join(tmpdir(), "headstart-"));
  return isScratch ? "set TMPDIR to a folder on another disk" : "write to another disk";
}
