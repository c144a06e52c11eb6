import { basename, dirname, posix } from "node:path";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { resolve } from "../../io/paths.js";
import { nameSome, quoted } from "../../wording.js";
import type { ImageListing, LabelledImage, Skipped, Split } from "../dataset.js";
import { Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { splitMentionedIn, splitNamed } from "../splits/split-names.js";
import { FileIndex, type Match } from "./file-index.js";
import { type ColumnOptions, type LabelRow, readLabelRows } from "./label-columns.js";
import { bracketedList, listReader, seemingLists } from "./label-lists.js";
import { REGRESS, seemingMeasurements } from "./numbers.js";

export interface ListOptions extends ColumnOptions {
  /** Whether a folder of images without labels is listed, and not refused. */
  mayLackLabels?: boolean;
  /** Labels that are known to be whole, although they hold a separator. */
  knownLabels?: readonly string[] | undefined;
}

/** What a spreadsheet leaves in a cell whose formula failed. */
const FORMULA_ERROR = /^#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!)$/;
const MULTILABEL = "Add --task multilabel to learn several labels an image";

type Placed = LabelRow & { table: string; file: string | undefined; ownSplit: Split | undefined };

/** The images under `root` that the tables name. Of several tables, each is the split that its name says. */
export async function listLabelTables(
  root: Folder,
  tables: string[],
  options: ListOptions,
  monitor: Monitor,
): Promise<ImageListing> {
  const files = (await Folder.filesUnder([root]))[0]!;
  const rows: Placed[] = [];
  for (const table of new Set(tables)) {
    const index = new FileIndex(root.path, files, dirname(resolve(table)));
    const split = splitMentionedIn(basename(table)) ?? splitNamed(basename(dirname(resolve(table))));
    const placed = placeRows(table, await readLabelRows(table, index, options, monitor), index, split);
    if (!placed.some(({ file }) => file !== undefined)) {
      throw new InputError(
        `${table} labels no file in ${root.path}; it has no ${quoted(placed[0]!.path)}. Check the folder, and write paths relative to it.`,
      );
    }
    for (const row of placed) rows.push({ ...row, ownSplit: row.ownSplit ?? (tables.length > 1 ? split : undefined) });
  }
  const labelsOf = labelReader(rows, options, monitor);

  const labelled = new Map<string, { image: LabelledImage; row: Placed }>();
  const unusable = new Map<string, string>();
  for (const row of rows) {
    const { file: path, group, line, table } = row;
    const [labels, split] = [labelsOf(row), row.ownSplit ?? "train"];
    const place = `line ${line} of ${tables.length > 1 ? basename(table) : "the label table"}`;
    const earlier = labelled.get(path!);
    if (path === undefined) unusable.set(row.path, `no such file (${place})`);
    else if (!labels) unusable.set(path, `no label (${place})`);
    else if (!earlier)
      labelled.set(path, {
        row,
        image: {
          path,
          label: labels.join(),
          split,
          ...(options.labelsEach === "several" && { labels }),
          ...(row.values && { values: row.values }),
          ...(group && { group }),
          ...(row.others && { others: row.others }),
        },
      });
    else if (earlier.image.split !== split)
      throw conflict(row, split, earlier.row, earlier.image.split, "An image has one split; remove one row");
    else if (earlier.image.labels) earlier.image.labels.push(...labels);
    else if (earlier.image.label !== labels[0])
      throw conflict(
        row,
        labels[0]!,
        earlier.row,
        earlier.image.label,
        row.values ? "Remove one row" : `Remove one row. ${MULTILABEL}`,
      );
  }
  if (labelled.size === 0)
    throw new InputError(`${tables.join(" and ")} gives no image a label. Check --label-column.`);

  const unnamed = files.filter((file) => hasImageExtension(file) && !labelled.has(file) && !unusable.has(file));
  if (unnamed.length > 0) {
    const message = `Left out images that ${tables.join(" and ")} ${tables.length > 1 ? "do" : "does"} not name: ${nameSome(unnamed)}.`;
    monitor.emit({ type: "notice", code: "images-not-in-table", message });
  }
  const blank = rows.filter(({ split, ownSplit }) => split === "" && !ownSplit);
  if (blank.length > 0) {
    const message = `Rows of ${blank[0]!.table} with no split are training images: ${nameSome(blank.map(({ path }) => path))}.`;
    monitor.emit({ type: "notice", code: "blank-split", message });
  }

  const images = Array.from(labelled.values(), ({ image }) => image);
  const targets = options.labelsEach === "numbers" ? (rows[0]!.label as string[]) : undefined;
  for (const image of targets ? images : []) image.label = "";
  if (rows.every(({ split, ownSplit }) => split === undefined && !ownSplit)) takeSplitsFromFolders(images);
  const skipped: Skipped[] = [];
  for (const [path, reason] of unusable) if (!labelled.has(path)) skipped.push({ path, reason });
  return {
    root: root.path,
    layout: tables.map((table) => basename(table)).join(" and "),
    images,
    skipped,
    ...(targets && { targets }),
  };
}

const fault = (table: string, { line }: LabelRow, problem: string) =>
  new InputError(`${table}, line ${line}: ${problem}`);

function conflict(row: Placed, here: string, earlier: Placed, there: string, fix: string): InputError {
  const place = `line ${earlier.line}${earlier.table === row.table ? "" : ` of ${earlier.table}`}`;
  return fault(row.table, row, `${row.file} is "${here}" here, but "${there}" on ${place}. ${fix}.`);
}

/** Finds each row's file and split. */
function placeRows(table: string, rows: LabelRow[], index: FileIndex, tableSplit: Split | undefined): Placed[] {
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

/** Gives a row's labels, or undefined where it has none. An image may have none of several. */
function labelReader(rows: Placed[], { labelsEach = "one", knownLabels = [] }: ListOptions, monitor: Monitor) {
  if (labelsEach === "numbers") {
    const other = rows.find(({ label }) => String(label) !== String(rows[0]!.label));
    if (other)
      throw fault(
        other.table,
        other,
        `the numbers are ${quoted(String(other.label))}, but ${quoted(String(rows[0]!.label))} in ${rows[0]!.table}. Give --label-column.`,
      );
    return ({ values }: Placed) => (values!.some((value) => value !== null) ? [values!.join(" ")] : undefined);
  }
  const cells = new Set(rows.flatMap(({ label }) => (typeof label === "string" && label !== "" ? label : [])));
  if (labelsEach === "several") {
    const plain = [...cells].filter((cell) => !knownLabels.includes(cell) && !bracketedList(cell));
    // Where a file has a row for each label, a space is part of a name.
    const hasRowEach =
      new Set(rows.map(({ path, label }) => `${path} ${String(label)}`)).size >
      new Set(rows.map(({ path }) => path)).size;
    const read = (cell: string) => bracketedList(cell) ?? cut(cell);
    const cut = listReader(new Set(plain), !hasRowEach);
    return ({ label }: Placed) =>
      typeof label !== "string"
        ? label
        : FORMULA_ERROR.test(label)
          ? undefined
          : knownLabels.includes(label)
            ? [label]
            : read(label);
  }
  const measured =
    knownLabels.length === 0 &&
    seemingMeasurements(rows.flatMap(({ label }) => (typeof label === "string" ? label : [])));
  if (measured) {
    const found = `In ${rows[0]!.table}, the labels look like measurements: ${measured.sign}. ${REGRESS}`;
    if (measured.isClear && labelsEach === "one")
      throw new InputError(`${found}, or --task classify to make each a class.`);
    monitor.emit({ type: "notice", code: "numeric-labels", message: `${found}. Each is a class now.` });
  }
  const { examples, areClear } = seemingLists(cells);
  if (examples.length > 0) {
    const found = `In ${rows[0]!.table}, some cells seem to hold several labels: ${nameSome(examples)}. ${MULTILABEL}`;
    if (areClear && labelsEach === "one")
      throw new InputError(`${found}, or --task classify to make each such cell a class.`);
    monitor.emit({ type: "notice", code: "label-lists", message: `${found}. Each such cell is a class now.` });
  }
  // JSON lists of names are lists. "[0, 10]" may be a class.
  const listed = (cell: string) => {
    const items = /^(\{[^[]*)?\[\s*["'\]]/.test(cell) ? bracketedList(cell) : undefined;
    return items && (items.length < 2 || labelsEach === "one") ? items : [cell];
  };
  return (row: Placed) => {
    const labels = (typeof row.label === "string" ? listed(row.label) : row.label).filter(
      (label) => label !== "" && !FORMULA_ERROR.test(label),
    );
    if (labels.length > 1)
      throw fault(row.table, row, `${row.path} has the labels ${nameSome(labels)}. ${MULTILABEL}.`);
    return labels.length > 0 ? labels : undefined;
  };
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
