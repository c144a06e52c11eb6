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
  throw otherAddress(path) ?? new InputError(`${path} does not exist. Check the path.`);
}

export const onDisk = (path: string) => sourceOf(path).onDisk(path);

/** Only its scheme is quoted, as it may hold a secret. */
export function otherAddress(path: string): InputError | undefined {
  const scheme = !isInBucket(path) && /^[a-z][a-z\d+.-]+:\/\//i.exec(path)?.[0];
  const fix = "Download the data first, or use that form with AWS_ENDPOINT_URL for a server that speaks S3.";
  return scheme
    ? new InputError(`Of addresses, only s3://bucket/prefix is read, and not ${scheme}. ${fix}`)
    : undefined;
}
