import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { sha256 } from "../../io/sha256.js";
import { nameSome, quoted } from "../../wording.js";
import type { LabelOptions } from "../options.js";
import { splitNamed } from "../splits/split-names.js";
import { checkWidth, findColumns, openTable, plainName, type Row } from "../tables/table.js";
import { COLUMNS } from "./column-names.js";
import type { FileIndex } from "./file-index.js";
import { holdsNumbers, numberColumn, numbersIn, REGRESS, seemingMeasurements } from "./numbers.js";
import { columnOfFiles, firstDataRow } from "./path-column.js";
import { likelyGroupColumns, splitByFlags, splitFlagsAmong } from "./split-columns.js";

export interface LabelRow {
  line: number;
  path: string;
  /** The text of the label's cell, or the labels whose 0/1 columns are marked. */
  label: string | string[];
  /** Where numbers are asked for. The label is then the names of their columns. */
  values?: (number | null)[] | undefined;
  /** Undefined where the table has no such column. */
  split: string | undefined;
  group: string | undefined;
  /** The hash of its cell in each unused column that may name groups. */
  others: Record<string, string> | undefined;
}

export interface ColumnOptions extends LabelOptions {
  /** `one` is refused where cells seem to hold lists; `one, as asked` takes such a cell as a class. */
  labelsEach?: "one" | "one, as asked" | "several" | "numbers";
  /** The `--label-column` of the model that is being scored. It applies where the table has it. */
  trainedColumn?: string | undefined;
}

type Columns = Partial<Record<"path" | "label" | "split" | "group", number>>;

const YES = /^([1１]([.,]0+)?(e\+?0+)?|true|wahr|vrai|verdadero|истина)$/i;
const NO = /^([0０]([.,]0+)?(e\+?0+)?|false|falsch|faux|falso|ложь|)$/i;
const MANY_ROWS = 10;

/** The rows of a label table. Columns go by the user's word, or by their headers, or else by what they hold. */
export async function readLabelRows(
  path: string,
  index: FileIndex,
  options: ColumnOptions,
  monitor: Monitor,
): Promise<LabelRow[]> {
  const { header, rows, columns, isGuessed, delimiter } = await findRows(path, index, options, monitor);
  const { trainedColumn } = options;
  const hasTrained = trainedColumn?.split(",").every((name) => header?.cells.map(plainName).includes(plainName(name)));
  const labelColumn = options.labelColumn ?? (hasTrained ? trainedColumn : undefined);
  const width = rows.reduce((widest, { cells }) => Math.max(widest, cells.length), header?.cells.length ?? 0);
  const nameOf = (column: number) => header?.cells[column] || `column ${column + 1}`;
  const chosen = (flag: string, name: string) => chosenColumn(path, header, width, flag, name);
  const holds = (column: number, test: (cell: string) => unknown) =>
    rows.every(({ cells }) => test(cells[column] ?? ""));
  const isBinary = (column: number) =>
    holds(column, (cell) => YES.test(cell) || NO.test(cell)) || holds(column, (cell) => /^-?1$/.test(cell));

  const wantsNumbers = options.labelsEach === "numbers";
  const isNumeric = (column: number) => holdsNumbers(rows.map(({ cells }) => cells[column] ?? ""));
  let marks: number[] = [];
  const taken: number[] = [];
  if (options.groupColumn !== undefined) columns.group = chosen("--group-column", options.groupColumn);
  if (labelColumn !== undefined) {
    const isOneName = header?.cells.includes(labelColumn);
    marks = (isOneName ? [labelColumn] : labelColumn.split(",")).map((name) => chosen("--label-column", name.trim()));
    columns.label = marks.length === 1 ? marks.pop() : undefined;
    const other = marks.find((column) => !isBinary(column) && !wantsNumbers);
    if (other !== undefined)
      throw new InputError(
        `In ${path}, ${quoted(nameOf(other))} holds more than 0 and 1. Give --label-column one column of labels, or several of 0 and 1.`,
      );
  }
  const unused = () =>
    Array.from({ length: width }, (_, column) => column).filter(
      (column) =>
        ![...Object.values(columns), ...marks, ...taken].includes(column) && !holds(column, (cell) => cell === ""),
    );
  const isOneHot = (binary: number[]) =>
    rows.every(({ cells }) => binary.filter((column) => YES.test(cells[column] ?? "")).length === 1);
  if (wantsNumbers && marks.length === 0) {
    const named = labelColumn !== undefined || isNumeric(columns.label ?? -1) ? columns.label : undefined;
    delete columns.label;
    marks = [named ?? numberColumn(path, unused(), rows, nameOf)];
  }
  if (labelColumn === undefined && columns.label !== undefined) {
    // A name does not decide for an empty column of tags, or for one class among 0/1 columns, as "target" may be.
    const binary = [columns.label, ...unused()].filter(isBinary);
    const areClasses = options.labelsEach === "several" || /(^|[\\/])_classes\.csv$/i.test(path) || isOneHot(binary);
    const isEmpty = /^(tags|choice)$/i.test(nameOf(columns.label)) && holds(columns.label, (cell) => cell === "");
    if (isEmpty || (binary[0] === columns.label && binary.length > 1 && areClasses)) delete columns.label;
  }
  if (columns.split === undefined && (columns.label !== undefined || marks.length > 0 || unused().length > 1)) {
    columns.split = unused().findLast((column) => holds(column, (cell) => !cell || splitNamed(cell)));
  }
  const flags = unused().filter(isBinary);
  const hasLabel = columns.label !== undefined || marks.length > 0;
  const named =
    columns.split === undefined && (hasLabel || unused().length > 1) ? splitFlagsAmong(flags, nameOf, hasLabel) : [];
  // "valid" may be one of the classes, or say that a row is sound.
  const isClass = !hasLabel && named.length < flags.length && isOneHot(flags);
  const isRare = (column: number) =>
    2 * rows.filter(({ cells }) => YES.test(cells[column] ?? "")).length <= rows.length;
  const splitFlags = isClass ? [] : named.filter(({ column, split }) => split !== "validation" || isRare(column));
  taken.push(...splitFlags.map(({ column }) => column));
  if (columns.label === undefined && marks.length === 0) {
    const candidates = unused();
    const binary = candidates.filter(isBinary);
    for (const column of binary.length > 0 ? candidates.filter((other) => !binary.includes(other)) : []) {
      const odd = rows.filter(({ cells }) => ![YES, NO].some((mark) => mark.test(cells[column] ?? "")));
      const isMarked = rows.some(({ cells }) => YES.test(cells[column] ?? ""));
      if (!isMarked || odd.length > Math.max(1, rows.length / 20)) continue;
      throw new InputError(
        `${path}, line ${odd[0]!.line}: ${quoted(nameOf(column))} is ${quoted(odd[0]!.cells[column]!)}, but 0 or 1 elsewhere. Correct it, or choose columns with --label-column.`,
      );
    }
    // Beside other columns, 0s and 1s may be any kind of flag, unless they give each row one class or several are asked for.
    const isRowNumber = (column: number) =>
      rows.every(({ cells }, at) => Number(cells[column]) === Number(rows[0]!.cells[column]) + at);
    if (
      header &&
      binary.length > 1 &&
      (options.labelsEach === "several" ||
        isOneHot(binary) ||
        candidates.every((column) => binary.includes(column) || isRowNumber(column)))
    )
      marks = binary;
    else if (
      candidates.length === 1 &&
      (rows.length < MANY_ROWS || new Set(rows.map(({ cells }) => cells[candidates[0]!])).size < rows.length)
    )
      columns.label = candidates[0]!;
    else {
      const cause =
        candidates.length > 1
          ? `it could be any of ${nameSome(candidates.map(nameOf), 8)}`
          : candidates.length > 0
            ? `${quoted(nameOf(candidates[0]!))} differs in every row`
            : "there is none";
      const ofMarks = `--label-column ${quoted(binary.map((column) => header?.cells[column] || column + 1).join())}`;
      const fix =
        binary.length > 1 && binary.length === candidates.length
          ? `If each is a class, give ${ofMarks}`
          : `Name it with --label-column${binary.length > 1 ? `, or its 0/1 columns as ${ofMarks}` : ""}`;
      const hasMeasurements = candidates.some((column) =>
        seemingMeasurements(rows.map(({ cells }) => cells[column] ?? "")),
      );
      throw new InputError(
        `Cannot find the label column of ${path}: ${cause}. ${fix}.${hasMeasurements ? ` ${REGRESS} in a column.` : ""}`,
      );
    }
  }
  if (unused().length > 0 || taken.length > 0 || isGuessed) {
    const used = Object.entries(columns).flatMap(([key, column]) =>
      column === undefined ? [] : `"${nameOf(column)}" as the ${key}`,
    );
    if (marks.length > 0)
      used.push(`${nameSome(marks.map(nameOf))} as ${wantsNumbers ? "the numbers to predict" : "classes"}`);
    for (const { column, split } of splitFlags) used.push(`"${nameOf(column)}" as the ${split} split`);
    const ignored = unused().length > 0 ? `, and ignored ${nameSome(unused().map(nameOf), 6)}` : "";
    monitor.emit({ type: "notice", code: "table-columns", message: `In ${path}, read ${used.join(", ")}${ignored}.` });
  }

  const repeating = likelyGroupColumns(unused(), nameOf, rows);
  const numbers = wantsNumbers && marks.map((column) => numbersIn(path, rows, column, nameOf(column), delimiter));
  const targets = marks.map(nameOf);
  return rows.map(({ line, cells }, at) => {
    const cellAt = (column: number | undefined) =>
      column === undefined ? undefined : (cells[column] ?? "").normalize();
    const text = cellAt(columns.label);
    const marked = () =>
      marks.filter((column) => YES.test(cells[column] ?? "")).map((column) => nameOf(column).normalize());
    const label = numbers ? targets : (text ?? marked());
    const others = repeating
      .filter((column) => cellAt(column))
      .map((column) => [header?.cells[column] || String(column + 1), sha256(cellAt(column)!).slice(0, 10)] as const);
    return {
      line,
      path: cells[columns.path!] ?? "",
      label,
      ...(numbers && { values: numbers.map((own) => own[at]!) }),
      split: cellAt(columns.split) ?? splitByFlags(splitFlags, (column) => YES.test(cells[column] ?? "")),
      group: cellAt(columns.group) || undefined,
      others: others.length > 0 ? Object.fromEntries(others) : undefined,
    };
  });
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
  const header = rows.slice(0, first).findLast(({ cells }) => cells.length > 1);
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

function chosenColumn(path: string, header: Row | undefined, width: number, flag: string, name: string): number {
  const cells = header?.cells ?? [];
  const column = [
    cells.indexOf(name),
    cells.map(plainName).indexOf(plainName(name) || name),
    /^\d+$/.test(name) ? Number(name) - 1 : -1,
  ].find((at) => at >= 0 && at < width);
  if (column !== undefined) return column;
  const known = header
    ? `Its columns are ${nameSome(cells, 12)}`
    : `It has no header, so give a number from 1 to ${width}`;
  throw new InputError(`${path} has no column ${quoted(name)} for ${flag}. ${known}.`);
}
