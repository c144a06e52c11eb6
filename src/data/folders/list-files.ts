import { sep } from "node:path";
import type { Monitor } from "../../events.js";
import { comparePaths, Folder, kindOf } from "./walk.js";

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
    const prefix = path.endsWith("/") || path.endsWith(sep) ? path : path + sep;
    for (const file of files!.sort(comparePaths)) listed.push(prefix + file.replaceAll("/", sep));
  }
  return listed;
}
