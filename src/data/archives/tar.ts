// Tar files, gzipped or not. WebDataset's shards are tar files in which 17.cls or 17.json labels 17.jpg.
import { createReadStream } from "node:fs";
import { posix } from "node:path";
import { InputError, messageOf } from "../../errors.js";
import { isSystemFile } from "../../io/system-files.js";
import type { ReadEntry } from "../../libraries/tar.js";
import { quoted } from "../../wording.js";
import { hasImageExtension } from "../images/image-format.js";
import { cellsOf, type Container, damaged, type Packed } from "./packed.js";

const MOST_FILE_BYTES = 2 ** 29;
const MOST_LABEL_BYTES = 2 ** 16;
const LABEL_FIELD = /^(labels?|cls|class(_?name)?|category)$/i;

/** The files, each under `folder`. Symbolic links and devices are left out. */
export async function* filesOfTar({ path, local, rows }: Container, folder: string): AsyncGenerator<Packed> {
  const { Parser } = await import("../../libraries/tar.js");
  const [parser, finished] = [new Parser({ strict: true }), [] as Packed[]];
  const [images, labels] = [[] as string[], new Map<string, object>()];
  let [failure, hasEnded] = [undefined as Error | undefined, false];

  let hasClassFiles = false;

  const nameOf = (written: string) => {
    const name = posix.normalize(written.replaceAll("\\", "/")).replace(/^\/+/, "");
    if (name.split("/").includes("..") || /\0|^[a-z]:/i.test(name))
      failure ??= new InputError(
        `${path} holds the name ${quoted(written)}, which leads out of its folder. Make the tar file again.`,
      );
    return posix.join(folder, name);
  };
  parser.on("entry", (entry: ReadEntry) => {
    const [name, chunks] = [nameOf(entry.path), [] as Buffer[]];
    if (entry.size > MOST_FILE_BYTES)
      failure ??= new InputError(
        `${path} holds ${quoted(entry.path)}, which is over 512 MiB. Unpack it yourself, and name the folder.`,
      );
    if (entry.type === "Link") finished.push({ name, sameAs: nameOf(entry.linkpath ?? "") });
    const isHidden = posix.basename(name).startsWith(".") || name.split("/").some(isSystemFile);
    if (/File$|^Link$/.test(entry.type) && hasImageExtension(name) && !isHidden) images.push(name);
    if (failure || !/^(Old|Contiguous)?File$/.test(entry.type)) return void entry.resume();
    entry.on("end", () => {
      const content = Buffer.concat(chunks);
      const fields = content.length <= MOST_LABEL_BYTES && fieldsIn(name, content);
      if (fields) labels.set(stemOf(name), { ...labels.get(stemOf(name)), ...fields });
      if (name.endsWith(".cls")) hasClassFiles = true;
      else finished.push({ name, content });
    });
    entry.on("data", (chunk: Buffer) => chunks.push(chunk));
  });
  parser
    .on("error", (error) => (failure ??= damaged("tar", path, messageOf(error))))
    .on("eof", () => (hasEnded = true));

  const take = () => {
    if (failure) throw failure;
    return finished.splice(0);
  };
  for await (const chunk of createReadStream(local)) {
    parser.write(chunk as Buffer);
    yield* take();
  }
  parser.end();
  yield* take();
  if (!hasEnded) throw damaged("tar", path, "it is cut off");
  // In WebDataset, a sample's files share their name up to its first dot.
  const fieldsOf = (name: string) => labels.get(stemOf(name)) ?? labels.get(name.replace(/\.[^/]*$/, ""));
  // Class folders go before whatever a JSON file says, as they do outside a tar file.
  const isShard = hasClassFiles || new Set(images.map((name) => posix.dirname(name))).size === 1;
  if (isShard && 2 * images.filter(fieldsOf).length > images.length)
    for (const name of images) rows.push({ ...fieldsOf(name), file_name: name });
}

const stemOf = (name: string) => name.replace(/\.[^./]*$/, "");

function fieldsIn(name: string, content: Buffer): object | undefined {
  if (name.endsWith(".cls")) return { label: content.toString().trim() };
  if (!name.endsWith(".json")) return undefined;
  try {
    const { cls, ...fields } = cellsOf(JSON.parse(content.toString()) as object);
    if (cls !== undefined) return { label: cls, ...fields };
    return Object.keys(fields).some((field) => LABEL_FIELD.test(field)) ? fields : undefined;
  } catch {
    return undefined;
  }
}
