import { open, stat } from "node:fs/promises";
import { InputError } from "../../errors.js";
import { join } from "../../io/paths.js";
import type { LabelledImage } from "../dataset.js";
import { blankPnm } from "../images/codecs/pnm.js";
import { truncatedImage } from "../images/unreadable-image.js";
import { readBytes } from "../sources/disk.js";
import { onDisk } from "../sources/sources.js";
import { splitMentionedIn } from "../splits/split-names.js";
import { openTextFile, readLines } from "../tables/text-file.js";
import type { DatasetLayout, RecordFile } from "./layout.js";

const SIDE = 32;
const PLANE = SIDE * SIDE;
/** A label, then the red, green and blue planes. */
const RECORD_BYTES = 1 + 3 * PLANE;
const BATCH_NAME = /^(data|train|test)_batch.*\.bin$/i;
const BINARY_NAME = /\.bin$/i;
const NAMES_FILE = "batches.meta.txt";

/** CIFAR-10's binary batches. */
export const cifarBatches: DatasetLayout = {
  async list({ folder, file, options, monitor }) {
    const { files, folders } = await folder.contents();
    const candidates = file === undefined ? files : [file];
    // Beside class folders or photos, some other .bin file is not the data set.
    const anyName =
      file !== undefined || files.includes(NAMES_FILE) || (folders.length === 0 && !(await folder.holdsImages()));
    const batches = candidates.filter((name) => (anyName ? BINARY_NAME : BATCH_NAME).test(name));
    if (batches.length === 0) {
      const pickled = candidates.find((name) => /^(data_batch_\d|test_batch)$/.test(name));
      if (!pickled) return undefined;
      throw new InputError(
        `${join(folder.path, pickled)} is from CIFAR's Python version. Use the binary version, whose files end in .bin.`,
      );
    }
    const namesPath = join(folder.path, NAMES_FILE);
    const names = files.includes(NAMES_FILE)
      ? (await readLines(await openTextFile(namesPath, { encoding: options.encoding, monitor }))).filter(Boolean)
      : undefined;
    const images: LabelledImage[] = [];
    for (const batch of batches) {
      const split = splitMentionedIn(batch) ?? "train";
      for (const [index, id] of (await readLabelIds(join(folder.path, batch))).entries()) {
        const label = names ? names[id]?.normalize() : String(id);
        if (label === undefined) {
          throw new InputError(
            `${batch}#${index} has the label ${id}, but ${namesPath} names only ${names!.length} classes. Give one name a line, from label 0 up.`,
          );
        }
        images.push({ path: `${batch}#${index}`, label, split });
      }
    }
    return { root: folder.path, layout: "CIFAR-10 batches", images, skipped: [] };
  },
  records: { fileName: BINARY_NAME, open: openBatch },
};

async function countRecords(path: string): Promise<number> {
  const { size } = await stat(await onDisk(path));
  if (size > 0 && size % RECORD_BYTES === 0) return size / RECORD_BYTES;
  const cause =
    size > 0 && size % (RECORD_BYTES + 1) === 0
      ? "It looks like CIFAR-100, which is not supported; save its images in class folders"
      : "It is truncated or of another format; copy it again";
  throw new InputError(
    `${path} has ${size} bytes, not a whole number of ${RECORD_BYTES}-byte CIFAR-10 records. ${cause}.`,
  );
}

async function readLabelIds(path: string): Promise<Uint8Array> {
  const ids = new Uint8Array(await countRecords(path));
  const file = await open(await onDisk(path));
  try {
    for (let next = 0; next < ids.length;) {
      const records = await readBytes(file.fd, next * RECORD_BYTES, 1024 * RECORD_BYTES);
      if (records.length === 0) throw new InputError(`${path} shrank while it was read. Run the command again.`);
      for (let at = 0; at < records.length; at += RECORD_BYTES) ids[next++] = records[at]!;
    }
    return ids;
  } finally {
    await file.close();
  }
}

async function openBatch(path: string): Promise<RecordFile> {
  const count = await countRecords(path);
  const batch = await open(await onDisk(path));
  return {
    count,
    async read(index) {
      const planes = await readBytes(batch.fd, index * RECORD_BYTES + 1, 3 * PLANE);
      if (planes.length < 3 * PLANE) throw truncatedImage();
      const { file, pixels } = blankPnm(SIDE, SIDE, 3);
      for (let channel = 0; channel < 3; channel++) {
        for (let i = 0; i < PLANE; i++) pixels[3 * i + channel] = planes[channel * PLANE + i]!;
      }
      return file;
    },
    close: () => batch.close(),
  };
}
