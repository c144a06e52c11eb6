// Remembers the hash of each file by what the file system says of it, so that an unchanged file need not be read again.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { linesOf } from "../../io/csv.js";
import { sha256 } from "../../io/sha256.js";
import { tiffLayout } from "../images/codecs/bands.js";
import { sourceOf } from "../sources/sources.js";

const STAMPS_FILE = "stamps.txt";
const STAMP_LENGTH = 32;
const KEY_LENGTH = 64;

/** What a row is known by. Format versions 1 and 2 have wrong rows for a TIFF with bands of data, under its plain hash. */
export const keyOfImage = (bytes: Uint8Array, ...others: Uint8Array[]) =>
  sha256(bytes, ...others, ...(tiffLayout(bytes)?.hasDataBands ? ["bands"] : []));

export function stampOf(path: string): string | undefined {
  const stamp = sourceOf(path).stampOf(path);
  // So that a TIFF which those versions stamped is looked at once more.
  return stamp && sha256(`${path}\0${stamp}${/\.tiff?$/i.test(path) ? " bands" : ""}`).slice(0, STAMP_LENGTH);
}

/** Keys by stamp. The file is a cache: a damaged line matches no file or no row. */
export async function readStamps(folder: string): Promise<Map<string, string>> {
  const file = await readFile(join(folder, STAMPS_FILE)).catch(() => Buffer.alloc(0));
  const keys = new Map<string, string>();
  for (let at = 0; at < file.length; at += STAMP_LENGTH + KEY_LENGTH + 2) {
    const start = at + STAMP_LENGTH + 1;
    keys.set(file.toString("latin1", at, start - 1), file.toString("latin1", start, start + KEY_LENGTH));
  }
  return keys;
}

export function writeStamps(folder: string, keys: Map<string, string>): Promise<void> {
  return writeFileAtomic(
    join(folder, STAMPS_FILE),
    linesOf([...keys], ([stamp, key]) => `${stamp} ${key}\n`),
  );
}
