import { basename, dirname } from "node:path";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { groupBy } from "../../io/group-by.js";
import { isInBucket, resolve } from "../../io/paths.js";
import { counted, nameSome, quoted } from "../../wording.js";
import { type AnnotationFile, readAnnotations } from "../annotations/annotations.js";
import type { ImageListing, LabelledImage, Skipped } from "../dataset.js";
import { Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { type ColumnOptions } from "./column-rules.js";
import { FileIndex } from "./file-index.js";
import { type LabelRow, readLabelRows } from "./label-columns.js";
import { bracketedList, listReader, seemingLists } from "./label-lists.js";
import { REGRESS, seemingMeasurements } from "./numbers.js";
import { fault, type Placed, placeRows, splitOfTable, takeSplitsFromFolders } from "./place-rows.js";
import { areVotes, type Ballot, majorityOf, meansOf, winnerOf } from "./votes.js";

export interface ListOptions extends ColumnOptions {
  /** Whether a folder of images without labels is listed, and not refused. */
  mayLackLabels?: boolean;
  /** Labels that are known to be whole, although they hold a separator. */
  knownLabels?: readonly string[] | undefined;
}

/** What a spreadsheet leaves in a cell whose formula failed. */
const FORMULA_ERROR = /^#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!)$/;
const MULTILABEL = "Add --task multilabel to learn several labels an image";

/** The images under `root` that the tables name. Of several tables, each is the split that its name says. */
export async function listLabelTables(
  root: Folder,
  given: (string | AnnotationFile)[],
  options: ListOptions,
  monitor: Monitor,
): Promise<ImageListing> {
  const files = (await Folder.filesUnder([root]))[0]!;
  const tables = given.map((table) => (typeof table === "string" ? table : table.path));
  const rows: Placed[] = [];
  for (const [table, source] of new Map(tables.map((path, at) => [path, given[at]!]))) {
    const index = new FileIndex(root.path, files, dirname(resolve(table)));
    const split = splitOfTable(table);
    const annotated = await readAnnotations(source, { root: root.path, files, monitor });
    const own: LabelRow[] =
      annotated?.map(({ objects, ...image }) => ({
        ...image,
        line: 0,
        label: objects.map(({ label }) => label),
        isOfObjects: true,
      })) ?? (await readLabelRows(table, index, options, monitor));
    // A competition's test images are listed, and not labelled.
    if (own.length === 0 && tables.length > 1) continue;
    const placed = placeRows(table, own, index, split);
    if (!placed.some(({ file }) => file !== undefined)) {
      throw new InputError(
        `${table} labels no file in ${root.path}${placed[0] ? `; it has no ${quoted(placed[0].path)}` : ""}. Check the folder, and write paths relative to it.${isInBucket(root.path) ? " In a bucket, name a prefix that holds all the images." : ""}`,
      );
    }
    for (const row of placed) rows.push({ ...row, ownSplit: row.ownSplit ?? (tables.length > 1 ? split : undefined) });
  }

  const labelsOf = labelReader(rows, options, monitor);
  const unusable = new Map<string, string>();
  const read = rows.flatMap((row) => {
    const labels = labelsOf(row);
    const place =
      row.line === 0
        ? basename(row.table)
        : `line ${row.line} of ${tables.length > 1 ? basename(row.table) : "the label table"}`;
    if (row.file === undefined) unusable.set(row.path, `no such file (${place})`);
    else if (!labels) unusable.set(row.file, `no label (${place})`);
    else return { ...row, labels };
    return [];
  });
  const byFile = groupBy(read, ({ file }) => file!);
  const isByVote = areVotes([...byFile.values()], options.labelsEach !== "several" && options.labelsEach !== "numbers");
  const labelled = new Map<string, LabelledImage>();
  for (const [path, own] of byFile) {
    const { ownSplit: split = "train", group, others } = own[0]!;
    const stray = own.find(({ ownSplit = "train" }) => ownSplit !== split);
    if (stray)
      throw conflict(stray, stray.ownSplit ?? "train", own[0]!, split, "An image has one split; remove one row");
    const answer = answerOf(own, isByVote, options);
    if (typeof answer === "string") unusable.set(path, answer);
    else labelled.set(path, { path, split, ...answer, ...(group && { group }), ...(others && { others }) });
  }
  if (labelled.size === 0)
    throw new InputError(
      `${tables.join(" and ")} gives no image a label${isByVote ? ": all its votes are tied. If the rows are several labels, add --task multilabel" : ". Check --label-column"}.`,
    );
  if (isByVote) {
    const disputed = [...byFile.values()].filter((own) => new Set(own.map(({ labels }) => labels.join())).size > 1);
    const rule = options.labelsEach === "numbers" ? "their mean counts" : "the majority decides";
    const message = `In ${tables.join(" and ")}, an image's rows are read as votes. They differ for ${counted(disputed.length, "image")}, where ${rule}.`;
    if (disputed.length > 0) monitor.emit({ type: "notice", code: "votes", message });
  }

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

  const images = [...labelled.values()];
  const targets = options.labelsEach === "numbers" ? (rows[0]!.label as string[]) : undefined;
  if (rows.every(({ split, ownSplit }) => split === undefined && !ownSplit)) takeSplitsFromFolders(images);
  const skipped: Skipped[] = [];
  for (const [path, reason] of unusable) if (!labelled.has(path)) skipped.push({ path, reason });
  return {
    root: root.path,
    layout: [...new Set(tables.map((table) => basename(table)))].join(" and "),
    images,
    skipped,
    ...(targets && { targets }),
  };
}

/** What an image's rows say together, or else why it is left out. */
function answerOf(
  rows: (Placed & Ballot)[],
  isByVote: boolean,
  { labelsEach = "one" }: ListOptions,
): Pick<LabelledImage, "label" | "labels" | "unsure" | "values"> | string {
  const first = rows[0]!;
  const all = [...new Set(rows.flatMap(({ labels }) => labels))];
  if (labelsEach === "several") {
    const doubted = rows.flatMap(({ unsure = [] }) => unsure).filter((label) => !all.includes(label));
    const { labels, unsure } = isByVote ? majorityOf(rows) : { labels: all, unsure: doubted };
    return { label: first.labels.join(), labels, ...(unsure.length > 0 && { unsure }) };
  }
  if (first.values && (isByVote || all.length === 1))
    return { label: "", values: all.length > 1 ? meansOf(rows) : first.values };
  if (all.length === 1) return { label: all[0]! };
  if (isByVote) {
    const label = winnerOf(rows);
    return label === undefined ? `its votes are tied among ${nameSome(all)}` : { label };
  }
  if (first.isOfObjects) {
    if (labelsEach !== "one") return `it has objects of several classes, ${nameSome(all)}`;
    throw fault(
      first.table,
      first,
      `${first.file} shows ${nameSome(all)}. ${MULTILABEL}, or --task classify to leave such images out.`,
    );
  }
  const other = rows.find(({ labels }) => labels[0] !== all[0])!;
  const fix = 'Remove one row, or add a column "annotator" if the rows are votes';
  throw conflict(other, other.labels[0]!, first, all[0]!, first.values ? fix : `${fix}. ${MULTILABEL}`);
}

function conflict(row: Placed, here: string, earlier: Placed, there: string, fix: string): InputError {
  const place = `${earlier.line > 0 ? `line ${earlier.line}` : "an entry"}${earlier.table === row.table ? "" : ` of ${earlier.table}`}`;
  return fault(row.table, row, `${row.file} is "${here}" here, but "${there}" on ${place}. ${fix}.`);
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
    if (labels.length > 1 && !row.isOfObjects)
      throw fault(row.table, row, `${row.path} has the labels ${nameSome(labels)}. ${MULTILABEL}.`);
    return labels.length > 0 ? labels : undefined;
  };
}
