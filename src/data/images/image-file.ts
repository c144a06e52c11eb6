import { sourceOf } from "../sources/sources.js";
import { formatOf, hasImageExtension, SIGNATURE_BYTES } from "./image-format.js";
import { unlessUnreadable } from "./unreadable-image.js";

export const readImageFile = (path: string): Promise<Uint8Array> => sourceOf(path).read(path);

/** Undefined for a file that cannot be read. */
export function startOf(path: string, length: number): Promise<Buffer | undefined> {
  return sourceOf(path).read(path, length).catch(unlessUnreadable);
}

/** Whether a file is meant as an image, by its name or else by its first bytes. */
export async function looksLikeImage(path: string): Promise<boolean> {
  if (hasImageExtension(path)) return true;
  const start = await startOf(path, SIGNATURE_BYTES);
  return start !== undefined && formatOf(start) !== undefined;
}
