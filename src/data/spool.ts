// Images that a program hands over one by one, as from a database, are written to a folder and then read like any other.
import { createHash, randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { renameFile } from "../io/atomic-file.js";
import { cacheRoot } from "../io/cache-root.js";
import { sha256 } from "../io/sha256.js";
import { withoutUndefined } from "../options.js";
import { quoted } from "../wording.js";
import { SPLITS } from "./dataset.js";
import { formatOf } from "./images/image-format.js";

const name = z.union([z.string(), z.number(), z.bigint().transform(String)]);
const itemSchema = z.looseObject({
  /** The bytes of an image file. */
  image: z.custom<Uint8Array | ArrayBuffer>((value) => value instanceof Uint8Array || value instanceof ArrayBuffer),
  /** A class, a list of labels, a number, or numbers by name. */
  label: z.union([name, z.boolean(), z.array(name), z.record(z.string(), z.number().nullable())]).nullish(),
  /** What its file is called in results. By default, its place from 0. */
  id: name.nullish(),
  split: z.enum(SPLITS).nullish(),
  group: name.nullish(),
});

type Item = z.input<z.ZodObject<typeof itemSchema.shape>>;
export type ImageItems = Iterable<Item> | AsyncIterable<Item>;

export const isItems = (input: unknown): input is ImageItems =>
  typeof input === "object" &&
  input !== null &&
  !ArrayBuffer.isView(input) &&
  (Symbol.iterator in input || Symbol.asyncIterator in input);

const EXPECTED: Record<string, string> = {
  image: "{ image, label }, with the bytes of an image file",
  label: "a name, a number, a list of names, or numbers by name",
  split: "train, validation or test",
};
const TABLE = "metadata.jsonl";

/** Gives the folder, which is named by its content so that no run's images change, and the options that read its table. */
export async function spool(items: ImageItems, monitor: Monitor) {
  const [partial, content] = [
    join(cacheRoot(), "images", `.partial-${randomBytes(6).toString("hex")}`),
    createHash("sha256"),
  ];
  let folder: string;
  const [rows, taken, columns] = [[] as string[], new Set<string>(), new Set<string>()];
  let hasGroups = false;
  await mkdir(partial, { recursive: true });
  try {
    for await (const given of items) {
      monitor.signal?.throwIfAborted();
      const { data, error } = itemSchema.safeParse(given);
      const field = String(error?.issues[0]!.path[0] ?? "image");
      if (error)
        throw new InputError(
          `Item ${rows.length} has no valid ${field}. Give ${EXPECTED[field] ?? "a name or a number"}.`,
        );
      const { image, label = null, id, split, group, ...rest } = data;
      const cells = typeof label === "object" && !Array.isArray(label) ? label : { label };
      const [unread] =
        label === null && !("label" in given) ? Object.keys(withoutUndefined({ split, group, ...rest })) : [];
      if (unread)
        throw new InputError(`Item ${rows.length} has ${quoted(unread)}, but no label. Give it one, such as "good".`);
      const reserved = ["path", "split", "group"].find((column) => cells && column in cells);
      if (reserved)
        throw new InputError(
          `Item ${rows.length} has a number named "${reserved}", which has a meaning of its own. Rename it.`,
        );
      const bytes = image instanceof Uint8Array ? image : new Uint8Array(image);
      const spelled = String(id ?? rows.length).replace(
        /^\.|[^\p{L}\p{N}_. -]/gu,
        (mark) => `%${mark.codePointAt(0)!.toString(16)}`,
      );
      const stem =
        Buffer.byteLength(spelled) > 200
          ? `${[...spelled].slice(0, 45).join("")}-${sha256(spelled).slice(0, 12)}`
          : spelled;
      if (taken.has(stem.toLowerCase()))
        throw new InputError(
          `Item ${rows.length} has the id ${quoted(String(id))}, like an earlier one. Give each its own.`,
        );
      taken.add(stem.toLowerCase());
      const path = `${stem}.${formatOf(bytes) ?? "jpeg"}`;
      await writeFile(join(partial, path), bytes);
      for (const column of Object.keys(cells ?? {})) columns.add(column);
      hasGroups ||= (group ?? null) !== null;
      rows.push(`${JSON.stringify({ path, ...cells, ...(split && { split }), group })}\n`);
      content.update(rows.at(-1)!).update(bytes);
      monitor.emit({ type: "progress", stage: "unpack", done: rows.length, unit: "images" });
    }
    if (rows.length === 0)
      throw new InputError("There are no items. An iterator that has been read once is empty: make it anew.");
    if (columns.size > 0) await writeFile(join(partial, TABLE), rows);
    folder = join(dirname(partial), content.digest("hex").slice(0, 16));
    await renameFile(partial, folder).catch((error: unknown) => existsSync(folder) || Promise.reject(error as Error));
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
