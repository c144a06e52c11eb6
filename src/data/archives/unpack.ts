// An archive is unpacked into the cache, once for each content, and is then a folder like any other.
import { createHash, randomBytes } from "node:crypto";
import { constants, createReadStream, existsSync } from "node:fs";
import { copyFile, mkdir, readdir, rm, stat, statfs, writeFile } from "node:fs/promises";
import { basename, dirname, join, parse, posix } from "node:path";
import { codeOf, InputError, messageOf } from "../../errors.js";
import { type Monitor, silent } from "../../events.js";
import { bytes } from "../../figures.js";
import { renameFile } from "../../io/atomic-file.js";
import { cacheRoot } from "../../io/cache-root.js";
import { isFullDisk, whileWriting } from "../../io/full-disk.js";
import { join as joinPlace } from "../../io/paths.js";
import { sha256 } from "../../io/sha256.js";
import { counted, nameSome } from "../../wording.js";
import { Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { onDisk, sourceOf } from "../sources/sources.js";
import { splitMentionedIn } from "../splits/split-names.js";
import { openTextFile, readLines } from "../tables/text-file.js";
import { isZip, limitFor, MOST_ENTRIES, withArchive } from "./archive.js";
import type { Packed, PackedRow } from "./packed.js";
import { filesOfParquet } from "./parquet.js";
import { filesOfTar } from "./tar.js";

/** The table of an unpacked folder whose labels were in its shards. */
export const PACKED_LABELS = "unpacked-labels.jsonl";

const SHARD = /\.(tar|tar\.gz|tgz|parquet)$/i;
const RECORDS = /\.bin$|ubyte/i;
/** Images, such as a preview. */
const MOST_BESIDE_SHARDS = 3;
const FIX = "Set HEADSTART_CACHE to another folder, or unpack it yourself.";

/** The folder that a zip, tar or Parquet file is unpacked into, or a folder of the last two. Any other input is given back. */
export async function unpacked(input: string, encoding: string | undefined, monitor: Monitor): Promise<string> {
  const kind = await sourceOf(input).kindOf(input);
  if (kind === "folder") {
    const folder = await Folder.open(input, silent(monitor));
    const { files: loose, folders } = await folder.contents();
    if (loose.filter(hasImageExtension).length > MOST_BESIDE_SHARDS) return input;
    for (const inner of folders) if (await inner.leadsToImages()) return input;
    const [files = []] = await Folder.filesUnder([folder]);
    const shards = files.some((file) => RECORDS.test(file)) ? [] : files.filter((file) => SHARD.test(file));
    return shards.length > 0 ? unpackedShards(input, folder.path, shards, monitor) : input;
  }
  if (kind && SHARD.test(input)) return unpackedShards(input, dirname(input), [basename(input)], monitor);
  if (!kind || /\.(xlsx|npz|pth?)$/i.test(input) || !(await isZip(await onDisk(input)))) return input;
  const inside = await withArchive(await onDisk(input), { encoding }, ({ files }) => {
    const identity = sha256(JSON.stringify(files.map(({ name, size, crc }) => [name, size, crc])));
    const needed = files.reduce((sum, { size }) => sum + size, 0);
    const packed = files.map((file) => ({ name: file.name, content: file.chunks() }));
    return cached(input, identity, { files: packed, needed, total: files.length }, monitor);
  });
  return unpacked(inside, encoding, monitor);
}

async function unpackedShards(input: string, root: string, names: string[], monitor: Monitor): Promise<string> {
  const isParquet = (name: string) => /\.parquet$/i.test(name);
  const sets = new Set(
    names.filter(isParquet).map((name) =>
      posix
        .dirname(name)
        .split("/")
        .filter((part) => !splitMentionedIn(part))
        .join("/"),
    ),
  );
  if (sets.size > 1)
    throw new InputError(`${input} holds several data sets: ${nameSome([...sets])}. Name the folder of one.`);
  const classList = joinPlace(root, "classnames.txt");
  const classes = (await sourceOf(classList).kindOf(classList)) && (await readLines(await openTextFile(classList)));
  const digest = createHash("sha256").update(JSON.stringify([names, classes]));
  let needed = 0;
  for (const [done, name] of names.entries()) {
    monitor.emit({ type: "progress", stage: "scan", done, total: names.length, unit: "files" });
    const local = await onDisk(joinPlace(root, name));
    const stats = await stat(local).catch(() => undefined);
    if (!stats?.isFile())
      throw new InputError(`${joinPlace(root, name)} is not a regular file. Save its content to one.`);
    needed += stats.size;
    for await (const chunk of createReadStream(local, { highWaterMark: 2 ** 20, signal: monitor.signal }))
      digest.update(chunk as Buffer);
  }

  async function* files(): AsyncGenerator<Packed> {
    const lines: string[] = [];
    for (const name of names) {
      const [path, rows] = [joinPlace(root, name), [] as PackedRow[]];
      const container = { path, local: await onDisk(path), rows };
      const split = names.length > 1 ? name.split("/").map(splitMentionedIn).findLast(Boolean) : undefined;
      if (isParquet(name)) yield* filesOfParquet(container, split ?? "", lines.length);
      else yield* filesOfTar(container, names.length > 1 ? name.replace(SHARD, "") : "");
      for (const { label, ...row } of rows) {
        const named = (classes && /^\d+$/.test(String(label)) && classes[Number(label)]) || label;
        lines.push(`${JSON.stringify({ ...row, label: named, ...(split && { split }) })}\n`);
      }
    }
    if (lines.length > 0) yield { name: PACKED_LABELS, content: Buffer.from(lines.join("")) };
  }
  return cached(input, digest.digest("hex"), { files: files(), needed, limit: limitFor(needed) }, monitor);
}

interface Unpacking {
  files: Iterable<Packed> | AsyncIterable<Packed>;
  /** Bytes of the disk, at least. */
  needed: number;
  /** The number of files, and the most bytes that they may have: a zip file's directory has told both. */
  total?: number;
  limit?: number;
}

async function cached(input: string, identity: string, unpacking: Unpacking, monitor: Monitor): Promise<string> {
  const folder = join(
    cacheRoot(),
    "unpacked",
    identity.slice(0, 16),
    parse(input).name.replace(/\.tar$|^\.*$/, "") || "data",
  );
  if (!existsSync(folder)) await unpack(input, unpacking, folder, monitor);
  const message = `Reading ${input} from ${folder}, where it is unpacked. That can be deleted once you are done.`;
  monitor.emit({ type: "notice", code: "unpacked", message });
  return folder;
}

async function unpack(
  input: string,
  { files, needed, total, limit = Infinity }: Unpacking,
  folder: string,
  monitor: Monitor,
) {
  // Renamed when it is whole, so that a folder of the final name never lacks a file.
  const partial = join(dirname(folder), `.partial-${randomBytes(6).toString("hex")}`);
  try {
    await mkdir(partial, { recursive: true });
    await removeAbandoned(dirname(partial));
    const { bavail, bsize } = await statfs(partial);
    if (needed > bavail * bsize)
      throw new InputError(`${input} unpacks to ${bytes(needed)}, for which ${cacheRoot()} has no room. ${FIX}`);
    let [done, written] = [0, 0];
    for await (const file of files) {
      monitor.signal?.throwIfAborted();
      const path = join(partial, file.name);
      await mkdir(dirname(path), { recursive: true });
      if ("sameAs" in file) await copyFile(join(partial, file.sameAs), path, constants.COPYFILE_EXCL);
      else await writeFile(path, file.content, { flag: "wx" });
      if (limit < Infinity) written += Math.max(512, (await stat(path)).size);
      if (written > limit || ++done > MOST_ENTRIES)
        throw new InputError(
          `${input} unpacks to over ${written > limit ? `${bytes(limit)}, the limit for its size` : counted(MOST_ENTRIES, "file")}. If you trust it, unpack it yourself and name the folder.`,
        );
      monitor.emit({ type: "progress", stage: "unpack", done, total, unit: "files" });
    }
    // Another command may have unpacked the same file meanwhile.
    await renameFile(partial, folder).catch((error: unknown) => existsSync(folder) || Promise.reject(error as Error));
  } catch (error) {
    if (isFullDisk(error) || !codeOf(error)?.match(/^E[A-Z]+$/)) throw whileWriting(folder, error);
    throw new InputError(
      `Cannot unpack ${input} (${codeOf(error) === "EEXIST" ? "it holds two files of one name" : messageOf(error)}). ${FIX}`,
    );
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}

/** What a killed command left of the same archive. No unpacking takes a day. */
async function removeAbandoned(parent: string): Promise<void> {
  for (const name of (await readdir(parent)).filter((own) => own.startsWith(".partial-"))) {
    const age = Date.now() - ((await stat(join(parent, name)).catch(() => undefined))?.mtimeMs ?? Date.now());
    if (age > 24 * 3600 * 1000) await rm(join(parent, name), { recursive: true, force: true });
  }
}
