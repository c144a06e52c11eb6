// Finds the file and the split that each row of a table stands for.
import { basename, dirname, posix } from "node:path";
import { InputError } from "../../errors.js";
import { resolve } from "../../io/paths.js";
import { nameSome } from "../../wording.js";
import type { LabelledImage, Split } from "../dataset.js";
import { splitMentionedIn, splitNamed } from "../splits/split-names.js";
import { FileIndex, type Match } from "./file-index.js";
import { type LabelRow } from "./label-columns.js";

export type Placed = LabelRow & { table: string; file: string | undefined; ownSplit: Split | undefined };

export const splitOfTable = (table: string) =>
  splitMentionedIn(basename(table)) ?? splitNamed(basename(dirname(resolve(table))));

export const fault = (table: string, { line }: LabelRow, problem: string) =>
  new InputError(`${table}${line > 0 ? `, line ${line}` : ""}: ${problem}`);

/** Finds each row's file and split. */
export function placeRows<Own extends LabelRow>(
  table: string,
  rows: Own[],
  index: FileIndex,
  tableSplit: Split | undefined,
): (Own & Placed)[] {
  const matches = rows.map((row) => {
    if (row.path === "") throw fault(table, row, "the path is empty. Fill it in, or remove the row.");
    if ([row.path, row.label].join().includes("\n"))
      throw fault(table, row, "a cell runs over several lines. Look for a stray double quote.");
    return index.find(row.path);
  });
  const dropped = usualPrefix(matches, table);
  const candidates = matches.map((match, at) =>
    match.dropped === "" || match.dropped === dropped ? inSplitFolder(match.files, rows[at]!) : [],
  );
  const folder = candidates.some(({ length }) => length > 1) ? folderThatFits(candidates, tableSplit) : undefined;
  return rows.map((row, at) => {
    const ownSplit = row.split ? splitNamed(row.split) : undefined;
    if (row.split && !ownSplit)
      throw fault(table, row, `"${row.split}" is not a split. Use train, validation or test.`);
    const files = candidates[at]!.filter((file) => folder === undefined || posix.dirname(file) === folder);
    if (files.length > 1) {
      throw fault(
        table,
        row,
        `"${row.path}" could be any of ${nameSome(files)}. Write its whole path with the extension, or give the folder that the table is for.`,
      );
    }
    return { ...row, table, file: files[0], ownSplit };
  });
}

/** Where names such as `1` fit in several folders: that of the table's own split, or else the only one that fits every row. */
function folderThatFits(candidates: (readonly string[])[], tableSplit: Split | undefined): string | undefined {
  const found = candidates
    .filter(({ length }) => length > 0)
    .map((files) => new Set(files.map((file) => posix.dirname(file))));
  const folders = [...new Set(found.flatMap((ofRow) => [...ofRow]))];
  const ofSplit = folders.filter(
    (folder) => tableSplit && folder.split("/").some((name) => splitMentionedIn(name) === tableSplit),
  );
  const fitting = ofSplit.length > 0 ? ofSplit : folders.filter((folder) => found.every((ofRow) => ofRow.has(folder)));
  return fitting.length === 1 ? fitting[0] : undefined;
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
export function takeSplitsFromFolders(images: LabelledImage[]): void {
  if (!images.every(({ path }) => splitOfFolder(path)) || images.every(({ label }) => splitNamed(label))) return;
  for (const image of images) image.split = splitOfFolder(image.path)!;
}
