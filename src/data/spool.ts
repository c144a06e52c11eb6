// Images that a program hands over one by one, as from a database, are written to a folder and then read like any other.
import { randomBytes } from "node:crypto";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import * as z from "zod";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { renameFile } from "../io/atomic-file.js";
import { cacheRoot } from "../io/cache-root.js";
import { sha256 } from "../io/sha256.js";
import { quoted } from "../wording.js";
import { SPLITS } from "./dataset.js";
import { formatOf } from "./images/image-format.js";

const name = z.union([z.string(), z.number()]);
const itemSchema = z.object({
  /** The bytes of an image file. */
  image: z.custom<Uint8Array | ArrayBuffer>((value) => value instanceof Uint8Array || value instanceof ArrayBuffer),
  /** A class, a list of labels, a number, or numbers by name. */
  label: z.union([name, z.boolean(), z.array(name), z.record(z.string(), z.number().nullable())]).nullish(),
  /** What its file is called in results. By default, its place from 0. */
  id: name.nullish(),
  split: z.enum(SPLITS).nullish(),
  group: name.nullish(),
});

export type ImageItems = Iterable<z.input<typeof itemSchema>> | AsyncIterable<z.input<typeof itemSchema>>;

export const isItems = (input: unknown): input is ImageItems =>
  typeof input === "object" &&
  input !== null &&
  !ArrayBuffer.isView(input) &&
  (Symbol.iterator in input || Symbol.asyncIterator in input);

const TABLE = "metadata.jsonl";

/** Gives the folder, which is the same for one `out` every time, and the options that read its table. */
export async function spool(items: ImageItems, out: string, monitor: Monitor) {
  const folder = join(cacheRoot(), "images", sha256(resolve(out)).slice(0, 16));
  const partial = join(dirname(folder), `.partial-${randomBytes(6).toString("hex")}`);
  const [rows, taken, columns] = [[] as string[], new Set<string>(), new Set<string>()];
  let hasGroups = false;
  await mkdir(partial, { recursive: true });
  try {
    for await (const given of items) {
      monitor.signal?.throwIfAborted();
      const { data, error } = itemSchema.safeParse(given);
      if (error)
        throw new InputError(
          `Item ${rows.length} has no valid ${String(error.issues[0]!.path[0] ?? "image")}. Give { image, label }, with the bytes of an image file, and a name, a number or a list.`,
        );
      const { image, label = null, id, split, group } = data;
      const bytes = image instanceof Uint8Array ? image : new Uint8Array(image);
      const stem = String(id ?? rows.length)
        .replace(/^\.|[^\p{L}\p{N}_. -]/gu, (mark) => `%${mark.codePointAt(0)!.toString(16)}`)
        .slice(0, 200);
      if (taken.has(stem.toLowerCase()))
        throw new InputError(
          `Item ${rows.length} has the id ${quoted(String(id))}, like an earlier one. Give each its own.`,
        );
      taken.add(stem.toLowerCase());
      const path = `${stem}.${formatOf(bytes) ?? "jpeg"}`;
      await writeFile(join(partial, path), bytes);
      const cells = typeof label === "object" && !Array.isArray(label) ? label : { label };
      for (const column of Object.keys(cells ?? {})) columns.add(column);
      hasGroups ||= (group ?? null) !== null;
      rows.push(`${JSON.stringify({ path, ...cells, ...(split && { split }), group })}\n`);
      monitor.emit({ type: "progress", stage: "unpack", done: rows.length, unit: "images" });
    }
    if (rows.length === 0)
      throw new InputError("There are no items. An iterator that has been read once is empty: make it anew.");
    if (columns.size > 0) await writeFile(join(partial, TABLE), rows);
    await rm(folder, { recursive: true, force: true });
    await renameFile(partial, folder);
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
  monitor.emit({
    type: "notice",
    code: "unpacked",
    message: `The images were written to ${folder}. That can be deleted once you are done.`,
  });
  return {
    folder,
    reading: columns.size > 0 ? { labelColumn: [...columns].join(), ...(hasGroups && { groupColumn: "group" }) } : {},
  };
}
