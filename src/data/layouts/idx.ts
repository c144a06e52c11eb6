import { createReadStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { InputError, messageOf } from "../../errors.js";
import { join } from "../../io/paths.js";
import type { LabelledImage } from "../dataset.js";
import { blankPnm } from "../images/codecs/pnm.js";
import { truncatedImage } from "../images/unreadable-image.js";
import { readBytes } from "../sources/disk.js";
import { onDisk } from "../sources/sources.js";
import { splitMentionedIn } from "../splits/split-names.js";
import type { DatasetLayout, RecordFile } from "./layout.js";

const IDX_NAME = /[-._](idx\d([-._]ubyte)?|ubyte|(?<=(images|labels)\.)idx)(\.gz)?$/i;
/** A gzipped file cannot be read at a position, so it is held in memory. */
const MAX_UNPACKED_BYTES = 2 ** 30;

interface IdxFile {
  path: string;
  gzipped: boolean;
  /** The count, then the axes of one item. */
  shape: number[];
  dataOffset: number;
  dataBytes: number;
}

/** MNIST-style pairs of an images file and a labels file, gzipped or not. */
export const idxFiles: DatasetLayout = {
  async list({ folder, file }) {
    const names = (await folder.contents()).files.filter((name) => IDX_NAME.test(name));
    if (file === undefined ? names.length === 0 : !IDX_NAME.test(file)) return undefined;
    const pairs = new Map<string, { images?: string; labels?: string }>();
    // The file that was named wins over its twin, and otherwise the unpacked one does.
    for (const name of file === undefined ? names : [file, ...names]) {
      const stem = stemOf(name);
      if (file !== undefined && stem !== stemOf(file)) continue;
      if (!pairs.has(stem)) pairs.set(stem, {});
      pairs.get(stem)![/label|idx1/i.test(name) ? "labels" : "images"] ??= name;
    }
    const images: LabelledImage[] = [];
    const stemsBySplit = new Map<string, string>();
    for (const [stem, pair] of pairs) {
      if (!pair.images || !pair.labels) {
        const [present, absent] = pair.images ? [pair.images, "labels"] : [pair.labels!, "images"];
        throw new InputError(
          `${join(folder.path, present)} has no ${absent} file beside it. Keep them in pairs, such as train-images-idx3-ubyte and train-labels-idx1-ubyte.`,
        );
      }
      const split = /t10k/.test(stem) ? "test" : (splitMentionedIn(stem) ?? "train");
      if (stemsBySplit.has(split)) {
        throw new InputError(
          `${folder.path} holds two sets of ${split} images, ${stemsBySplit.get(split)} and ${pair.images}, whose labels may mean different things. Give each data set its own folder.`,
        );
      }
      stemsBySplit.set(split, pair.images);
      const ids = await readLabelIds(
        join(folder.path, pair.labels),
        await describeImages(join(folder.path, pair.images)),
      );
      ids.forEach((id, index) => images.push({ path: `${pair.images}#${index}`, label: String(id), split }));
    }
    return { root: folder.path, layout: "IDX files", images, skipped: [] };
  },
  records: { fileName: IDX_NAME, open: openImages },
};

/** What the two names of a pair have in common. */
function stemOf(name: string): string {
  return name
    .toLowerCase()
    .replace(IDX_NAME, "")
    .replace(/images?|labels?/, "");
}

/** The first `length` bytes of the content, or all that there are. */
async function readContent(path: string, gzipped: boolean, length: number): Promise<Buffer> {
  const file = createReadStream(await onDisk(path));
  const stream = gzipped ? pipeline(file, createGunzip({ chunkSize: 2 ** 18 }), () => {}) : file;
  const content = Buffer.allocUnsafe(length);
  let filled = 0;
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      filled += chunk.copy(content, filled);
      if (filled === length) break;
    }
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${messageOf(error)}. Copy or download it again.`);
  }
  return content.subarray(0, filled);
}

async function describe(path: string): Promise<IdxFile> {
  const stats = await stat(await onDisk(path));
  if (!stats.isFile()) throw new InputError(`${path} is not a regular file. Save its content to one.`);
  // By content: browsers unpack a download and keep its .gz.
  const gzipped = (await readContent(path, false, 2)).toString("hex") === "1f8b";
  const header = await readContent(path, gzipped, 20);
  const dataOffset = 4 + 4 * (header[3] ?? 0);
  if (header.toString("hex", 0, 3) !== "000008" || dataOffset > header.length) {
    throw new InputError(`${path} is not an IDX file of unsigned bytes. Copy or download it again.`);
  }
  const shape = Array.from({ length: header[3]! }, (_, axis) => header.readUInt32BE(4 + 4 * axis));
  const dataBytes = shape.reduce((product, length) => product * length, 1);
  if (gzipped && dataBytes > MAX_UNPACKED_BYTES) {
    throw new InputError(`${path} unpacks to more than 1 GiB. Unpack it with gunzip first.`);
  }
  if (!gzipped && stats.size < dataOffset + dataBytes) throw truncated(path);
  return { path, gzipped, shape, dataOffset, dataBytes };
}

function truncated(path: string): InputError {
  return new InputError(`${path} is shorter than its header says. Copy or download it again.`);
}

async function readData({ path, gzipped, dataOffset, dataBytes }: IdxFile): Promise<Buffer> {
  // Asking for one byte more reads to the end, where gzip keeps its checksum.
  const data = (await readContent(path, gzipped, dataOffset + dataBytes + 1)).subarray(dataOffset);
  if (data.length < dataBytes) throw truncated(path);
  return data.subarray(0, dataBytes);
}

async function describeImages(path: string): Promise<IdxFile> {
  const file = await describe(path);
  const [, , , channels = 1] = file.shape;
  if (file.shape.length >= 3 && file.dataBytes > 0 && (channels === 1 || channels === 3)) return file;
  throw new InputError(
    `${path} has the shape (${file.shape.join(", ")}). Images need (count, height, width), or 3 channels after those.`,
  );
}

async function readLabelIds(path: string, images: IdxFile): Promise<Buffer> {
  const file = await describe(path);
  if (file.shape.length === 1 && file.shape[0] === images.shape[0]) return readData(file);
  throw new InputError(
    `${path} has ${file.shape.join(" × ")} labels, but ${images.path} has ${images.shape[0]} images. Use files of the same data set.`,
  );
}

async function openImages(path: string): Promise<RecordFile> {
  const images = await describeImages(path);
  const [count, height, width, channels = 1] = images.shape as [number, number, number, (1 | 3)?];
  const length = height * width * channels;
  const source = images.gzipped ? await readData(images) : await open(await onDisk(path));
  return {
    count,
    async read(index) {
      const start = index * length;
      const record =
        "fd" in source
          ? await readBytes(source.fd, images.dataOffset + start, length)
          : source.subarray(start, start + length);
      if (record.length < length) throw truncatedImage();
      const { file, pixels } = blankPnm(width, height, channels);
      pixels.set(record);
      return file;
    },
    close: async () => ("fd" in source ? source.close() : undefined),
  };
}
