import { dirname, resolve } from "node:path";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { nameSome } from "../../wording.js";
import type { ImageListing, LabelledImage, Skipped, Split } from "../dataset.js";
import { Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { splitNamed } from "../splits/split-names.js";
import { FileIndex, type Match } from "./file-index.js";
import { type LabelRow, readLabelRows } from "./label-columns.js";

/** What a spreadsheet leaves in a cell whose formula failed. */
const FORMULA_ERROR = /^#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!)$/;

/** The images under `root` that a table of path, label and optional split names. */
export async function listLabelTable(root: Folder, tablePath: string, monitor: Monitor): Promise<ImageListing> {
  const files = (await Folder.filesUnder([root]))[0]!;
  const index = new FileIndex(root.path, files, dirname(resolve(tablePath)));
  const rows = await readLabelRows(tablePath, index, monitor);
  const fault = (row: LabelRow, problem: string) => new InputError(`${tablePath}, line ${row.line}: ${problem}`);
  const matches = rows.map((row) => {
    if (row.path === "") throw fault(row, "the path is empty. Fill it in, or remove the row.");
    if ((row.path + row.label).includes("\n"))
      throw fault(row, "a cell runs over several lines. Look for a stray double quote.");
    return index.find(row.path);
  });
  const dropped = usualPrefix(matches, tablePath);

  const labelled = new Map<string, LabelledImage & { line: number }>();
  const unusable = new Map<string, string>();
  rows.forEach((row, position) => {
    const split = row.split ? splitNamed(row.split) : "train";
    if (!split) throw fault(row, `"${row.split}" is not a split. Use train, validation or test.`);
    const match = matches[position]!;
    const candidates = match.dropped === "" || match.dropped === dropped ? inSplitFolder(match.files, row) : [];
    if (candidates.length > 1)
      throw fault(
        row,
        `"${row.path}" could be any of ${nameSome(candidates)}. Write its whole path, with the extension.`,
      );
    const [path] = candidates;
    const { line, label } = row;
    if (path === undefined) unusable.set(row.path, `no such file (line ${line} of the label table)`);
    else if (label === "" || FORMULA_ERROR.test(label))
      unusable.set(path, `no label (line ${line} of the label table)`);
    else {
      const earlier = labelled.get(path);
      if (!earlier) labelled.set(path, { path, label, split, line });
      else if (earlier.label !== label || earlier.split !== split) {
        const [here, there] = earlier.label !== label ? [label, earlier.label] : [split, earlier.split];
        throw fault(
          row,
          `${path} is "${here}" here, but "${there}" on line ${earlier.line}. An image has one label and one split; remove one row.`,
        );
      }
    }
  });
  if (labelled.size === 0) {
    const [path, reason] = [...unusable][0]!;
    throw new InputError(
      `${tablePath} labels no file in ${root.path}; "${path}": ${reason}. Check the folder, and write paths relative to it.`,
    );
  }

  const unnamed = files.filter((file) => hasImageExtension(file) && !labelled.has(file) && !unusable.has(file));
  if (unnamed.length > 0) {
    const message = `Left out images that ${tablePath} does not name: ${nameSome(unnamed)}.`;
    monitor.emit({ type: "notice", code: "images-not-in-table", message });
  }
  const blank = rows.filter(({ split }) => split === "");
  if (blank.length > 0) {
    const message = `Rows of ${tablePath} with no split are training images: ${nameSome(blank.map(({ path }) => path))}.`;
    monitor.emit({ type: "notice", code: "blank-split", message });
  }

  const images = Array.from(labelled.values(), ({ path, label, split }) => ({ path, label, split }));
  if (rows[0]!.split === undefined) takeSplitsFromFolders(images);
  const skipped: Skipped[] = [];
  for (const [path, reason] of unusable) if (!labelled.has(path)) skipped.push({ path, reason });
  return { root: root.path, images, skipped };
}

/**
 * The one prefix that may be dropped from paths. Dropping any that fits would take a row for the missing
 * `dogs/1.jpg` to mean the `1.jpg` that happens to exist.
 */
function usualPrefix(matches: Match[], tablePath: string): string {
  const counts = new Map<string, number>();
  for (const { files, dropped } of matches) if (files.length > 0) counts.set(dropped, (counts.get(dropped) ?? 0) + 1);
  const [first, second] = [...counts].sort((a, b) => b[1] - a[1] || a[0].length - b[0].length);
  if (first && second && first[0] !== "" && second[0] !== "") {
    throw new InputError(
      `${tablePath} has paths under both "${first[0]}" and "${second[0]}", and neither folder exists. Write paths relative to the folder of the images.`,
    );
  }
  return first?.[0] ?? "";
}

function splitOfFolder(path: string): Split | undefined {
  return path.split("/").slice(0, -1).map(splitNamed).find(Boolean);
}

/** `train/1.jpg` and `test/1.jpg` are told apart by the row's split. */
function inSplitFolder(files: readonly string[], row: LabelRow): readonly string[] {
  if (files.length < 2 || !row.split) return files;
  const inSplit = files.filter((file) => splitOfFolder(file) === splitNamed(row.split!));
  return inSplit.length > 0 ? inSplit : files;
}

/** Where every image lies in a split folder, those are the user's splits, unless the folders are the classes. */
function takeSplitsFromFolders(images: LabelledImage[]): void {
  if (!images.every(({ path }) => splitOfFolder(path)) || images.every(({ label }) => splitNamed(label))) return;
  for (const image of images) image.split = splitOfFolder(image.path)!;
}
