import { sep } from "node:path";
import type { Monitor } from "../../events.js";
import { isInBucket } from "../../io/paths.js";
import { kindOf } from "../sources/sources.js";
import { comparePaths, Folder } from "./walk.js";

/** Files as given, and the files under each folder, joined to the argument as it was typed. */
export async function listFiles(paths: string[], monitor: Monitor): Promise<string[]> {
  const listed: string[] = [];
  for (const path of paths) {
    monitor.signal?.throwIfAborted();
    if ((await kindOf(path)) === "file") {
      listed.push(path);
      continue;
    }
    const [files] = await Folder.filesUnder([await Folder.open(path, monitor)]);
    const separator = isInBucket(path) ? "/" : sep;
    const prefix = path.endsWith("/") || path.endsWith(separator) ? path : path + separator;
    for (const file of files!.sort(comparePaths)) listed.push(prefix + file.replaceAll("/", separator));
  }
  return listed;
}
