// What each column of a label table is for. The rules run in order, and each sees what the earlier ones left unused.
import { InputError } from "../../errors.js";
import { nameSome, quoted } from "../../wording.js";
import type { LabelOptions } from "../options.js";
import { splitNamed } from "../splits/split-names.js";
import { plainName, type Row } from "../tables/table.js";
import { holdsNumbers, numberColumn, REGRESS, seemingMeasurements } from "./numbers.js";
import { type SplitFlag, splitFlagsAmong } from "./split-columns.js";

export interface ColumnOptions extends LabelOptions {
  /** `one` is refused where cells seem to hold lists; `one, as asked` takes such a cell as a class. */
  labelsEach?: "one" | "one, as asked" | "several" | "numbers";
  /** The `--label-column` of the model that is being scored. It applies where the table has it. */
  trainedColumn?: string | undefined;
}

export type Columns = Partial<Record<"path" | "label" | "split" | "group" | "annotator", number>>;

export const YES = /^([1１]([.,]0+)?(e\+?0+)?|true|wahr|vrai|verdadero|истина)$/i;
export const NO = /^([0０]([.,]0+)?(e[+-]?\d+)?|false|falsch|faux|falso|ложь|)$/i;
export const MINUS_ONE = /^[-−]1([.,]0+)?(e\+?0+)?$/i;
const CORNER = /^(bbox|box)?([xy](min|max|[12]|center)|(min|max)[xy])$|^(bbox|box)([xywh]|width|height)?$/;
const ANNOTATOR = /^(annotat(or|edby)|label+e(r|dby)|rater|reviewer|grader|worker|voter|completedby)(id|name|email)?$/;
const MANY_ROWS = 10;

/** A table, and what is known of its columns so far. */
export class Reading {
  readonly path: string;
  readonly header: Row | undefined;
  readonly rows: Row[];
  readonly options: ColumnOptions;
  readonly columns: Columns;
  readonly width: number;
  /** The columns of classes, each with 0 or 1; or those of the numbers to predict. */
  marks: number[] = [];
  splitFlags: SplitFlag[] = [];
  /** Where each row is a box around one object: the columns that place it. */
  corners: number[] = [];
  isLabelChosen = false;

  constructor(path: string, table: Pick<Reading, "header" | "rows" | "columns">, options: ColumnOptions) {
    [this.path, this.header, this.rows, this.columns] = [path, table.header, table.rows, table.columns];
    this.options = options;
    this.width = this.rows.reduce(
      (widest, { cells }) => Math.max(widest, cells.length),
      this.header?.cells.length ?? 0,
    );
  }

  get hasLabel(): boolean {
    return this.columns.label !== undefined || this.marks.length > 0;
  }

  /** Without the empty ones. */
  get unused(): number[] {
    const used = [
      ...Object.values(this.columns),
      ...this.marks,
      ...this.corners,
      ...this.splitFlags.map(({ column }) => column),
    ];
    return [...new Array(this.width).keys()].filter((column) => !used.includes(column) && !this.isEmpty(column));
  }

  nameOf = (column: number) => this.header?.cells[column] || `column ${column + 1}`;
  cellsOf = (column: number) => this.rows.map(({ cells }) => cells[column] ?? "");
  holds = (column: number, test: (cell: string) => unknown) =>
    this.rows.every(({ cells }) => test(cells[column] ?? ""));
  isEmpty = (column: number) => this.holds(column, (cell) => cell === "");
  isBinary = (column: number) => this.holds(column, isMark);
  isOneHot = (binary: number[]) =>
    this.rows.every(({ cells }) => binary.filter((column) => YES.test(cells[column] ?? "")).length === 1);
  chosen = (flag: string, name: string) => chosenColumn(this.path, this.header, this.width, flag, name);
}

const isMark = (cell: string) => YES.test(cell) || NO.test(cell) || MINUS_ONE.test(cell);

export const RULES: ((table: Reading) => void)[] = [
  theUsersWord,
  boxCorners,
  annotatorOfRepeatedImages,
  numbersToPredict,
  misleadingLabelHeader,
  columnOfSplitNames,
  columnsOfSplitFlags,
  slipInColumnOfMarks,
  aColumnForEachClass,
  theOnlyColumnLeft,
];

function theUsersWord(table: Reading): void {
  const { path, header, columns, options } = table;
  if (options.groupColumn !== undefined) columns.group = table.chosen("--group-column", options.groupColumn);
  const isThere = (name: string) => header?.cells.map(plainName).includes(plainName(name));
  const given =
    options.labelColumn ?? (options.trainedColumn?.split(",").every(isThere) ? options.trainedColumn : undefined);
  if (given === undefined) return;
  table.isLabelChosen = true;
  const names = header?.cells.includes(given) ? [given] : given.split(",");
  table.marks = names.map((name) => table.chosen("--label-column", name.trim()));
  const isUnsure = (column: number) =>
    options.labelsEach === "several" &&
    table.isBinary(column) &&
    table.cellsOf(column).some((cell) => MINUS_ONE.test(cell));
  columns.label = names.length === 1 && !isUnsure(table.marks[0]!) ? table.marks.pop() : undefined;
  const other = options.labelsEach === "numbers" ? undefined : table.marks.find((column) => !table.isBinary(column));
  if (other !== undefined)
    throw new InputError(
      `In ${path}, ${quoted(table.nameOf(other))} holds more than 0 and 1. Give --label-column one column of labels, or several of 0 and 1.`,
    );
}

/** Named like `xmin`; or, without a header, RetinaNet's four numbers between the path and the label. */
function boxCorners(table: Reading): void {
  if (table.options.labelsEach === "numbers") return;
  const isPlace = (column: number) => table.holds(column, (cell) => /^(-?[\d.]+)?$/.test(cell));
  const named = table.unused.filter(
    (column) => CORNER.test(plainName(table.nameOf(column))) && !table.isBinary(column),
  );
  const isWholeBox = (column: number) =>
    table.holds(column, (cell) => !cell || /^\D*([\d.]+[^\d.]+){3}[\d.]+\D*$/.test(cell));
  if (named.length > 1 || named.some(isWholeBox)) table.corners = named;
  else if (!table.header && table.width === 6 && table.columns.path === 0 && [1, 2, 3, 4].every(isPlace) && !isPlace(5))
    table.corners = [1, 2, 3, 4];
}

function annotatorOfRepeatedImages(table: Reading): void {
  if (table.corners.length > 0 || new Set(table.cellsOf(table.columns.path!)).size === table.rows.length) return;
  table.columns.annotator = table.unused.find((column) => ANNOTATOR.test(plainName(table.nameOf(column))));
}

function numbersToPredict(table: Reading): void {
  const { path, rows, columns, options } = table;
  if (options.labelsEach !== "numbers" || table.marks.length > 0) return;
  const named = table.isLabelChosen || holdsNumbers(table.cellsOf(columns.label ?? -1)) ? columns.label : undefined;
  delete columns.label;
  table.marks = [named ?? numberColumn(path, table.unused, rows, table.nameOf)];
}

/** A name does not decide for an empty column of tags, or for one class among 0/1 columns, as "target" may be. */
function misleadingLabelHeader(table: Reading): void {
  const { label } = table.columns;
  if (table.isLabelChosen || label === undefined) return;
  const binary = [label, ...table.unused].filter(table.isBinary);
  const areClasses =
    table.options.labelsEach === "several" || /(^|[\\/])_classes\.csv$/i.test(table.path) || table.isOneHot(binary);
  const isEmpty = /^(tags|choice)$/i.test(table.nameOf(label)) && table.isEmpty(label);
  if (isEmpty || (binary[0] === label && binary.length > 1 && areClasses)) delete table.columns.label;
}

/** A last column must be left for the labels. */
const mayHaveSplits = (table: Reading) =>
  table.columns.split === undefined && (table.hasLabel || table.unused.length > 1);

function columnOfSplitNames(table: Reading): void {
  if (mayHaveSplits(table))
    table.columns.split = table.unused.findLast((column) => table.holds(column, (cell) => !cell || splitNamed(cell)));
}

/** "valid" may also be one of the classes, or say that a row is sound. */
function columnsOfSplitFlags(table: Reading): void {
  if (!mayHaveSplits(table)) return;
  const flags = table.unused.filter(table.isBinary);
  const named = splitFlagsAmong(flags, table.nameOf, table.hasLabel);
  if (!table.hasLabel && named.length < flags.length && table.isOneHot(flags)) return;
  const isRare = (column: number) =>
    2 * table.cellsOf(column).filter((cell) => YES.test(cell)).length <= table.rows.length;
  table.splitFlags = named.filter(({ column, split }) => split !== "validation" || isRare(column));
}

function slipInColumnOfMarks(table: Reading): void {
  const { path, rows } = table;
  if (table.hasLabel || !table.unused.some(table.isBinary)) return;
  for (const column of table.unused) {
    const odd = rows.filter(({ cells }) => !isMark(cells[column] ?? ""));
    const isMarked = table.cellsOf(column).some((cell) => YES.test(cell));
    if (!isMarked || odd.length === 0 || odd.length > Math.max(1, rows.length / 20)) continue;
    throw new InputError(
      `${path}, line ${odd[0]!.line}: ${quoted(table.nameOf(column))} is ${quoted(odd[0]!.cells[column]!)}, but 0 or 1 elsewhere. Correct it, or choose columns with --label-column.`,
    );
  }
}

/** Beside other columns, 0s and 1s may be any kind of flag, unless they give each row one class or several are asked for. */
function aColumnForEachClass(table: Reading): void {
  if (table.hasLabel || !table.header) return;
  const binary = table.unused.filter(table.isBinary);
  const isRowNumber = (column: number) =>
    table.cellsOf(column).every((cell, at, all) => Number(cell) === Number(all[0]) + at);
  const areAll = table.unused.every((column) => binary.includes(column) || isRowNumber(column));
  if (binary.length > 1 && (table.options.labelsEach === "several" || table.isOneHot(binary) || areAll))
    table.marks = binary;
}

function theOnlyColumnLeft(table: Reading): void {
  if (table.hasLabel) return;
  const { path, header, rows, nameOf, unused } = table;
  if (unused.length === 1 && (rows.length < MANY_ROWS || new Set(table.cellsOf(unused[0]!)).size < rows.length)) {
    table.columns.label = unused[0]!;
    return;
  }
  const cause =
    unused.length > 1
      ? `it could be any of ${nameSome(unused.map(nameOf), 8)}`
      : unused.length > 0
        ? `${quoted(nameOf(unused[0]!))} differs in every row`
        : "there is none";
  const binary = unused.filter(table.isBinary);
  const ofMarks = `--label-column ${quoted(binary.map((column) => header?.cells[column] || column + 1).join())}`;
  const fix =
    binary.length > 1 && binary.length === unused.length
      ? `If each is a class, give ${ofMarks}`
      : `Name it with --label-column${binary.length > 1 ? `, or its 0/1 columns as ${ofMarks}` : ""}`;
  const hasMeasurements = unused.some((column) => seemingMeasurements(table.cellsOf(column)));
  throw new InputError(
    `Cannot find the label column of ${path}: ${cause}. ${fix}.${hasMeasurements ? ` ${REGRESS} in a column.` : ""}`,
  );
}

export function chosenColumn(path: string, header: Row | undefined, width: number, flag: string, name: string): number {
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
