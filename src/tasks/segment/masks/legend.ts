import { basename, dirname } from "node:path";
import { startOf } from "../../../data/images/image-file.js";
import { sourceOf } from "../../../data/sources/sources.js";
import { splitNamed } from "../../../data/splits/split-names.js";
import type { TextOptions } from "../../../data/tables/text-file.js";
import { InputError } from "../../../errors.js";
import { join } from "../../../io/paths.js";
import { quoted, someOf } from "../../../wording.js";
import { parseColour, readClassList } from "./class-list.js";
import type { Legend, MaskClass } from "./details.js";

/** Ids, class names and colours. */
export type IgnoredLabels = readonly (string | number)[];

const CLASS_FILE = /^(_?classes|class[_-]?names)\.(txt|csv|tsv)$/i;
const COLOUR_FILE = /^((class|label)[_-]?)?(colou?rs|colou?r[_-]?(table|map)|palette|dict|map)\.(txt|csv|tsv)$/i;

/** The classes that a data set lists, in its root, in its split folders or, for one split of it, in the folder above. */
export async function findClasses(
  root: string,
  given: { classes?: string | undefined; colorTable?: string | undefined },
  text: TextOptions,
): Promise<MaskClass[] | undefined> {
  const listPath = given.classes ?? (await findFile(root, CLASS_FILE));
  const tablePath = given.colorTable ?? (await findFile(root, COLOUR_FILE));
  const listed = listPath === undefined ? undefined : await readClassList(listPath, text);
  if (tablePath === undefined) return listed;
  const table = await readClassList(tablePath, text);
  if (table[0]!.colour === undefined) {
    if (listed && given.colorTable === undefined) return listed;
    throw new InputError(
      `${tablePath} has no colours. Write a name and a colour on each line, as in "road 128 64 128".`,
    );
  }
  return (listed ?? table).map((entry) => {
    const colour = table.find(({ name }) => name.toLowerCase() === entry.name.toLowerCase())?.colour;
    if (colour !== undefined) return { ...entry, colour };
    throw new InputError(
      `${tablePath} has no colour for ${quoted(entry.name)}, a class in ${listPath}. Add a line for it.`,
    );
  });
}

async function findFile(root: string, pattern: RegExp): Promise<string | undefined> {
  const namesIn = async (folder: string) =>
    (
      await sourceOf(folder)
        .list(folder, { emit: () => undefined })
        .catch(() => [])
    )
      .map(({ name }) => name)
      .sort();
  const filesIn = async (folders: string[]) => {
    const names = await Promise.all(
      folders.map(async (folder) => (await namesIn(folder)).find((name) => pattern.test(name))),
    );
    return folders.flatMap((folder, at) => (names[at] ? join(folder, names[at]) : []));
  };
  const [common] = await filesIn(splitNamed(basename(root)) ? [root, dirname(root)] : [root]);
  if (common) return common;
  const ofSplits = await filesIn((await namesIn(root)).filter(splitNamed).map((name) => join(root, name)));
  const contents = await Promise.all(
    ofSplits.map((path) => startOf(path, 2 ** 20).then((start) => start?.toString("latin1") ?? "")),
  );
  const odd = contents.findIndex((content) => content.trim() !== contents[0]!.trim());
  if (odd < 0) return ofSplits[0];
  throw new InputError(`${ofSplits[0]} and ${ofSplits[odd]} differ. Name the one for every split with --classes.`);
}

/** A class that is ignored is no longer a class. */
export function legendOf(listed: readonly MaskClass[], labels: IgnoredLabels): Legend {
  const ignored: Legend["ignored"] = { ids: [], colours: [] };
  let classes = [...listed];
  for (const label of labels) {
    const name = String(label).trim().normalize("NFC");
    const [id, colour] = [/^\d+$/.test(name) ? Number(name) : undefined, parseColour(name)];
    const entry = listed.find((other) =>
      id === undefined ? other.name === name || (colour !== undefined && other.colour === colour) : other.id === id,
    );
    if (!entry && id === undefined && colour === undefined) {
      const names = someOf(listed, 12, (other) => quoted(other.name));
      throw new InputError(
        `--ignore-label ${quoted(name)} is no id, no colour such as "#000000", and none of the classes: ${names}.`,
      );
    }
    const marks = entry ?? { id, colour };
    if (marks.id !== undefined) ignored.ids.push(marks.id);
    if (marks.colour !== undefined) ignored.colours.push(marks.colour);
    classes = classes.filter((other) => other !== entry);
  }
  return { classes, ignored };
}
