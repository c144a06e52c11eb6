import { isUtf8 } from "node:buffer";
import { open, stat } from "node:fs/promises";
import { crc32 } from "node:zlib";
import type { Entry, ZipFile } from "yauzl";
import { HeadstartError, InputError, messageOf } from "../../errors.js";
import { bytes } from "../../figures.js";
import { counted, quoted } from "../../wording.js";
import { decoderOf, foreignWords, guessCodePage } from "../tables/code-pages.js";

export const MOST_ENTRIES = 2_000_000;
// Photos hardly shrink in a zip file, and masks and bitmaps some tens of times.
const UNPACKED = { always: 2 ** 27, timesPacked: 100, most: 2 ** 38 };
export const limitFor = (packedBytes: number) =>
  Math.min(UNPACKED.most, Math.max(UNPACKED.always, UNPACKED.timesPacked * packedBytes));
const SYMBOLIC_LINK = 0o120000;
const DIRECTORY_ENTRY = "504b0102";

export interface ArchivedFile {
  /** Relative, with forward slashes, and never leading upwards. */
  name: string;
  size: number;
  crc: number;
  /** Throws at the end if the content is not what the archive's directory says. */
  chunks(): AsyncIterable<Buffer>;
}

export interface Archive {
  files: ArchivedFile[];
  /** Reads every file to its end, for a reader that would trust the stated sizes. */
  verify(): Promise<void>;
}

export async function isZip(path: string): Promise<boolean> {
  if (!(await stat(path).catch(() => undefined))?.isFile()) return false;
  const file = await open(path).catch(() => undefined);
  try {
    return (await file?.read(Buffer.alloc(4)))?.buffer.toString("hex") === "504b0304";
  } finally {
    await file?.close();
  }
}

/** Opens a zip file for `use`, once its directory has shown that it is within the limits. */
export async function withArchive<Result>(
  path: string,
  { mostBytes = UNPACKED.most, encoding }: { mostBytes?: number; encoding?: string | undefined },
  use: (archive: Archive) => Promise<Result>,
): Promise<Result> {
  const damaged = (error: unknown): never => {
    if (error instanceof HeadstartError) throw error;
    throw new InputError(
      `Cannot read the zip file ${path} (${messageOf(error)}). Copy it again, or unpack or save it another way.`,
    );
  };
  const yauzl = await import("yauzl");
  const zip = await yauzl.openPromise(path, { decodeStrings: false, autoClose: false }).catch(damaged);
  try {
    const limit = Math.min(mostBytes, limitFor(zip.fileSize));
    const entries = await entriesOf(path, zip, limit).catch(damaged);
    const nameOf = await nameReader(entries, encoding, yauzl.getFileNameLowLevel);
    const files = entries.flatMap((entry): ArchivedFile[] => {
      const name = nameOf(entry).replaceAll("\\", "/");
      if (yauzl.validateFileName(name) || name.includes("\0")) {
        throw new InputError(
          `${path} holds the name ${quoted(name)}, which leads out of its folder. Make the zip file again.`,
        );
      }
      if (name.endsWith("/") || ((entry.externalFileAttributes >>> 16) & 0o170000) === SYMBOLIC_LINK) return [];
      async function* chunks() {
        let crc = 0;
        try {
          for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
            crc = crc32(chunk, crc);
            yield chunk;
          }
          if (crc !== entry.crc32) throw new Error(`the checksum of ${name} does not match`);
        } catch (error) {
          damaged(error);
        }
      }
      return [{ name, size: entry.uncompressedSize, crc: entry.crc32, chunks }];
    });
    const verify = async () => {
      for (const file of files) for await (const chunk of file.chunks()) void chunk;
    };
    return await use({ files, verify });
  } finally {
    zip.close();
  }
}

async function entriesOf(path: string, zip: ZipFile, limit: number): Promise<Entry[]> {
  const refuse = (cause: string) =>
    new InputError(`${path} ${cause}. If you trust it, unpack it yourself and name the folder.`);
  const entries: Entry[] = [];
  const file = await open(path);
  // The count has 16 bits, and some programs let it wrap. So the directory ends only where no further entry follows.
  const countNext = async () => {
    if (entries.length === zip.entryCount) {
      const { buffer } = await file.read(Buffer.alloc(4), 0, 4, Number(zip.readEntryCursor));
      if (buffer.toString("hex") === DIRECTORY_ENTRY) zip.entryCount++;
    }
    if (zip.entryCount > MOST_ENTRIES) throw refuse(`has over ${counted(MOST_ENTRIES, "entry", "entries")}`);
  };
  try {
    let total = 0;
    await countNext();
    for await (const entry of zip.eachEntry()) {
      if (entry.isEncrypted()) throw refuse("is protected by a password");
      // An empty file takes a block of the disk too.
      total += Math.max(entry.uncompressedSize, 512);
      if (total > limit) throw refuse(`unpacks to over ${bytes(limit)}, the limit for a zip file of its size`);
      entries.push(entry);
      await countNext();
    }
    return entries;
  } finally {
    await file.close();
  }
}

/** Windows writes names in its own code page, and macOS in UTF-8, both without saying so. */
async function nameReader(
  entries: Entry[],
  encoding: string | undefined,
  standard: typeof import("yauzl").getFileNameLowLevel,
) {
  const isMarked = ({ generalPurposeBitFlag, extraFields }: Entry) =>
    (generalPurposeBitFlag & 0x800) !== 0 || extraFields.some(({ id }) => id === 0x7075);
  const asStandard = (entry: Entry) =>
    standard(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, true);
  const unmarked = entries.filter((entry) => !isMarked(entry)).map(({ fileNameRaw }) => fileNameRaw);
  const words = new Set(unmarked.flatMap(foreignWords).slice(0, 5000));
  // DOS's Western code page, the standard's own, has its accented letters below 0xa6.
  const isDos = [...words].every((word) => /^[^\xa6-\xe0\xe2-\xff]*$/.test(word) && /[a-z]{2}/.test(word));
  const page = unmarked.every(isUtf8)
    ? "utf-8"
    : (encoding ?? (isDos ? undefined : await guessCodePage(words, "ibm866")));
  return (entry: Entry) =>
    page === undefined || isMarked(entry) ? asStandard(entry) : decoderOf(page)(entry.fileNameRaw);
}
