import { InputError } from "../../errors.js";
import { isInBucket } from "../../io/paths.js";
import { buckets } from "./bucket.js";
import { disk } from "./disk.js";
import type { Source } from "./source.js";

/** An archive is unpacked first, and is then a folder on the disk. */
export const sourceOf = (path: string): Source => (isInBucket(path) ? buckets : disk);

/** What is at a path that the user gave. */
export async function kindOf(path: string): Promise<"file" | "folder"> {
  const kind = await sourceOf(path).kindOf(path);
  if (kind) return kind;
  const fix =
    /^[a-z]{2,}:\/\//i.test(path) && !isInBucket(path) ? "Of addresses, only s3:// is read" : "Check the path";
  throw new InputError(`${path} does not exist. ${fix}.`);
}

export const onDisk = (path: string) => sourceOf(path).onDisk(path);
