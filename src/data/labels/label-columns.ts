import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { sha256 } from "../../io/sha256.js";
import { counted, nameSome } from "../../wording.js";
import type { LabelOptions } from "../options.js";
import { splitNamed } from "../splits/split-names.js";
import { checkWidth, findColumns, openTable, plainName, type Row } from "../tables/table.js";
import { COLUMNS } from "./column-names.js";
import { chosenColumn, type ColumnOptions, type Columns, MINUS_ONE, NO, Reading, RULES, YES } from "./column-rules.js";
import type { FileIndex } from "./file-index.js";
import { numbersIn } from "./numbers.js";
import { columnOfFiles, firstDataRow } from "./path-column.js";
import { likelyGroupColumns, splitByFlags } from "./split-columns.js";

export interface LabelRow {
  /** 0 in a file that is not read by lines. */
  line: number;
  path: string;
  /** The text of the label's cell, or the labels whose 0/1 columns are marked. */
  label: string | string[];
  /** The labels that are neither given nor denied. */
  unsure?: string[] | undefined;
  /** Where numbers are asked for. The label is then the names of their columns. */
  values?: (number | null)[] | undefined;
  /** Whether the labels are those of objects, of which an image may have any number. */
  isOfObjects?: boolean;
  /** Each is undefined where the table has no such column. */
  split?: string | undefined;
  group?: string | undefined;
  annotator?: string | undefined;
  /** The hash of its cell in each unused column that may name groups. */
  others?: Record<string, string> | undefined;
}

/** The rows of a label table. Columns go by the user's word, or by their headers, or else by what they hold. */
export async function readLabelRows(
  path: string,
  index: FileIndex,
  options: ColumnOptions,
  monitor: Monitor,
): Promise<LabelRow[]> {
  const { isGuessed, delimiter, ...found } = await findRows(path, index, options, monitor);
  const table = new Reading(path, found, options);
  for (const rule of RULES) rule(table);

  const { header, rows, columns, marks, splitFlags, unused, nameOf } = table;
  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  if (unused.length > 0 || splitFlags.length > 0 || isGuessed) notice("table-columns", described(table));
  const targets = marks.map(nameOf);
  const numbers =
    options.labelsEach === "numbers" && marks.map((column) => numbersIn(path, rows, column, nameOf(column), delimiter));
  const unsureCells = numbers ? 0 : unsureCellsOf(table);
  if (unsureCells > 0)
    notice(
      "unsure-cells",
      `In ${path}, ${counted(unsureCells, "cell is", "cells are")} -1. That means unsure: it is neither learned nor scored.`,
    );
  const repeating = likelyGroupColumns(unused, nameOf, rows);

  return rows.map(({ line, cells }, at) => {
    const cellAt = (column: number | undefined) =>
      column === undefined ? undefined : (cells[column] ?? "").normalize();
    const marked = (mark: RegExp) =>
      marks.filter((column) => mark.test(cells[column] ?? "")).map((column) => nameOf(column).normalize());
    const others = repeating
      .filter((column) => cellAt(column))
      .map((column) => [header?.cells[column] || String(column + 1), sha256(cellAt(column)!).slice(0, 10)] as const);
    const label = numbers ? targets : (cellAt(columns.label) ?? marked(YES));
    return {
      line,
      path: cells[columns.path!] ?? "",
      ...(table.corners.length > 0 ? { label: [label].flat().filter(Boolean), isOfObjects: true } : { label }),
      ...(numbers && { values: numbers.map((own) => own[at]!) }),
      ...(unsureCells > 0 && { unsure: marked(MINUS_ONE) }),
      ...(columns.annotator !== undefined && { annotator: cellAt(columns.annotator) }),
      split: cellAt(columns.split) ?? splitByFlags(splitFlags, (column) => YES.test(cells[column] ?? "")),
      group: cellAt(columns.group) || undefined,
      others: others.length > 0 ? Object.fromEntries(others) : undefined,
    };
  });
}

/** In a column of nothing but 1 and -1, as CelebA has them, -1 is the no. */
function unsureCellsOf({ marks, cellsOf }: Reading): number {
  const unsure = marks.map((column) => cellsOf(column).filter((cell) => MINUS_ONE.test(cell)).length);
  const hasOtherNo = marks.some((column, at) => unsure[at]! > 0 && cellsOf(column).some((cell) => NO.test(cell)));
  return hasOtherNo ? unsure.reduce((sum, count) => sum + count) : 0;
}

function described({ path, columns, marks, splitFlags, unused, nameOf, options }: Reading): string {
  const used = Object.entries(columns).flatMap(([key, column]) =>
    column === undefined ? [] : `"${nameOf(column)}" as the ${key}`,
  );
  if (marks.length > 0)
    used.push(
      `${nameSome(marks.map(nameOf))} as ${options.labelsEach === "numbers" ? "the numbers to predict" : "classes"}`,
    );
  for (const { column, split } of splitFlags) used.push(`"${nameOf(column)}" as the ${split} split`);
  return `In ${path}, read ${used.join(", ")}${unused.length > 0 ? `, and ignored ${nameSome(unused.map(nameOf), 6)}` : ""}.`;
}

/** The header, the rows below it, and the columns that have a known name. The paths are always among those. */
async function findRows(path: string, index: FileIndex, options: LabelOptions, monitor: Monitor) {
  const { pathColumn, labelColumn, encoding } = options;
  const named = (given: string | undefined, usual: typeof COLUMNS.path) =>
    given === undefined ? usual : { names: [[given]] };
  const wanted = { ...COLUMNS, path: named(pathColumn, COLUMNS.path), label: named(labelColumn, COLUMNS.label) };
  // A column that is given by its number says nothing about the header.
  const byNumber = [pathColumn, labelColumn].some((given) => /^\d+$/.test(given ?? ""));
  const table = await openTable(path, byNumber ? { ...wanted, path: { names: [] } } : wanted, {
    encoding,
    monitor,
    mayBeSpaced: true,
  });
  let rows: Row[] = [];
  for await (const row of table.rows()) {
    monitor.signal?.throwIfAborted();
    rows.push(row);
  }
  if (rows.length === 0) throw new InputError(`${path} has no rows. Give one for each image: its path and its label.`);
  if (table.header)
    return {
      header: table.header,
      rows,
      columns: { ...table.columns } as Columns,
      isGuessed: false,
      delimiter: table.delimiter,
    };

  const top =
    pathColumn === undefined
      ? undefined
      : (table.top.find(({ cells }) => cells.map(plainName).includes(plainName(pathColumn))) ?? rows[0]!);
  const column = top
    ? chosenColumn(path, top, top.cells.length, "--path-column", pathColumn!)
    : columnOfFiles(path, rows, index);
  const isNamed = top && !/^\d+$/.test(pathColumn!);
  const first = isNamed ? rows.findIndex(({ line }) => line === top.line) + 1 : firstDataRow(rows, column, index);
  // A row of units, below the header, has nothing over the paths.
  const above = rows.slice(0, first).filter(({ cells }) => cells.length > 1);
  const header =
    above.findLast(
      ({ cells }) => /[\p{L}\p{N}]/u.test(cells[column] ?? "") && cells.length === above.at(-1)!.cells.length,
    ) ?? above.at(-1);
  rows = rows.slice(first).filter(({ cells }) => cells.join() !== header?.cells.join());
  if (rows.length === 0) throw new InputError(`${path} has no rows. Give one for each image: its path and its label.`);
  const columns: Columns = {
    ...(header && findColumns(path, header, { label: wanted.label, split: wanted.split })),
    path: column,
  };
  if (columns.label === column) delete columns.label;
  // The narrowest labelled row sets the width, so that an unquoted comma in a label shows.
  const narrowest = rows.reduce(
    (least, { cells }) => (cells.length > 1 ? Math.min(least, cells.length) : least),
    Infinity,
  );
  const hasSplits = rows.some(({ cells }) => cells.length > narrowest && splitNamed(cells.at(-1)!));
  for (const row of rows) checkWidth(path, row, Math.max(header?.cells.length ?? 0, narrowest + Number(hasSplits)));
  return { header, rows, columns, isGuessed: header !== undefined, delimiter: table.delimiter };
}
