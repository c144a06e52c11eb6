import { mkdir } from "node:fs/promises";
import { dirname, join, relative, resolve, sep } from "node:path";
import { InputError, messageOf } from "../../errors.js";
import { writeFileAtomic } from "../../io/atomic-file.js";

/** A folder for a picture of each image. `flag` is the option that names it. */
export interface PictureFolder {
  path: string;
  ending: string;
  flag: string;
}

/** Each picture keeps its image's name and place below the folder that all the images share. */
export function picturePaths(files: readonly string[], { path, ending, flag }: PictureFolder): Map<string, string> {
  let shared = dirname(resolve(files[0] ?? "."));
  for (const file of files) {
    while (relative(shared, resolve(file)).startsWith(`..${sep}`)) shared = dirname(shared);
  }
  const names = files.map((file) => relative(shared, resolve(file)).replace(":", "_"));
  const stemOf = (name: string) => name.replace(/\.\w+$/, "");
  const uses = new Map<string, number>();
  for (const name of new Set(names))
    uses.set(stemOf(name).toLowerCase(), (uses.get(stemOf(name).toLowerCase()) ?? 0) + 1);
  const targets = names.map((name) =>
    join(path, (uses.get(stemOf(name).toLowerCase()) === 1 ? stemOf(name) : name) + ending),
  );
  const images = new Set(files.map((file) => resolve(file)));
  const clash = targets.find((target) => images.has(resolve(target)));
  if (clash) throw new InputError(`${clash} would replace an image that is being read. Choose another ${flag}.`);
  return new Map(files.map((file, index) => [file, targets[index]!]));
}

export async function writePicture(target: string, content: Uint8Array, { flag }: PictureFolder): Promise<void> {
  await mkdir(dirname(target), { recursive: true })
    .then(() => writeFileAtomic(target, content))
    .catch((error: unknown) => {
      throw new InputError(`Cannot write ${target}: ${messageOf(error)}. Choose another ${flag}.`);
    });
}
