import { CsvError, type Info, type Options, parse } from "csv-parse";
import { parse as parseAtOnce } from "csv-parse/sync";
import { pipeline, Readable } from "node:stream";
import { InputError } from "../../errors.js";
import { isZip } from "../archives/archive.js";
import { kindOf, onDisk } from "../sources/sources.js";
import { readJsonRows, readSpacedRows, readWorkbook } from "./other-forms.js";
import { type Row, rowOf } from "./row.js";
import { openTextFile, type TextFile, type TextOptions } from "./text-file.js";

export type { Row };

/** The header names of one column. Case, accents, spaces and punctuation do not count. */
export interface ColumnNames {
  /** In tiers: a name of an earlier tier wins, and two of the same tier are ambiguous. */
  names: readonly (readonly string[])[];
  optional?: boolean;
}

export interface Table<Key extends string> {
  delimiter: string;
  /** The first row that names every required column. Undefined where none near the top does. */
  header: Row | undefined;
  /** Each column's index in the header. */
  columns: Partial<Record<Key, number>>;
  /** The first rows of the file, header and titles included, for messages. */
  top: Row[];
  /** Streams the rows below the header, or all where there is none. Blank rows and repeated headers are left out. */
  rows(): AsyncIterable<Row>;
}

/** Where they fit equally well, the one that is rarer inside a cell is the delimiter. */
const DELIMITERS = ["\t", ";", ",", "|"];
const TOP_ROWS = 100;
const TOP_CHARACTERS = 2 ** 18;

/** Opens a table as people and spreadsheets save it: delimited text, JSON Lines or .xlsx. */
export async function openTable<Key extends string>(
  path: string,
  wanted: Record<Key, ColumnNames>,
  { mayBeSpaced = false, ...text }: TextOptions & { mayBeSpaced?: boolean } = {},
): Promise<Table<Key>> {
  if ((await kindOf(path)) === "file" && (await isZip(await onDisk(path)))) {
    const sheets = await readWorkbook(await onDisk(path));
    const tables = sheets.map((rows) => tableOfRows(path, rows, wanted));
    return (
      tables.find(({ header }) => header) ?? tables.find(({ top }) => top.length > 0) ?? tableOfRows(path, [], wanted)
    );
  }
  const file = await openTextFile(path, text);
  const start = await readStart(file);
  if (/^\s*(\[\s*)?\{\s*"/.test(start)) return tableOfRows(path, await readJsonRows(path, file), wanted);
  const declared = /^"?sep=(.)"?[,;\t ]*\n/i.exec(start)?.[1];
  const readings = (declared ? [declared] : DELIMITERS).map((delimiter) => {
    const options = parserOptions(delimiter, declared ? 2 : 1);
    const top = parseTop(start, options);
    return { delimiter, options, top, header: top.find((row) => namesRequired(row, wanted)) };
  });
  const { delimiter, options, top, header } =
    readings.find((reading) => reading.header) ??
    readings.toSorted((a, b) => regularity(b.top) - regularity(a.top))[0]!;
  // A few labels in a list with spaces may hold a comma.
  const isSpaced =
    mayBeSpaced &&
    !header &&
    (regularity(top) < top.length / 2 || top.every(({ cells }) => /\.\w{3,4} +\S/.test(cells[0]!)));
  if (isSpaced && top.some(({ cells }) => /\s/.test(cells[0]!)))
    return tableOfRows(path, await readSpacedRows(file), wanted);
  const columns = header ? findColumns(path, header, wanted) : {};
  return {
    delimiter,
    header,
    columns,
    top,
    rows: () => streamRows(path, file, options, header),
  };
}

function tableOfRows<Key extends string>(path: string, all: Row[], wanted: Record<Key, ColumnNames>): Table<Key> {
  const top = all.slice(0, TOP_ROWS);
  const header = top.find((row) => namesRequired(row, wanted));
  const below = all.slice(header ? all.indexOf(header) + 1 : 0);
  const rows = () => Readable.from(below) as AsyncIterable<Row>;
  return { delimiter: "", header, columns: header ? findColumns(path, header, wanted) : {}, top, rows };
}

/** The index of each wanted column that a row names. */
export function findColumns<Key extends string>(
  path: string,
  header: Row,
  wanted: Record<Key, ColumnNames>,
): Partial<Record<Key, number>> {
  const columns: Partial<Record<Key, number>> = {};
  for (const key of Object.keys(wanted) as Key[]) {
    const [first, second] = indicesNamed(header, wanted[key]);
    if (second !== undefined) {
      const both = `"${header.cells[first!]}" and "${header.cells[second]}"`;
      throw new InputError(
        `${path}, line ${header.line}: both ${both} could be the ${key} column. Rename or remove one.`,
      );
    }
    if (first !== undefined) columns[key] = first;
  }
  return columns;
}

/** A surplus cell means that the others may have shifted, so such a row cannot be trusted. */
export function checkWidth(path: string, { line, cells }: Row, width: number): void {
  if (cells.length <= width) return;
  throw new InputError(
    `${path}, line ${line} has ${cells.length} cells, but the table has ${width} columns. Put double quotes around a cell that contains the separator, and give every column a header.`,
  );
}

export function plainName(name: string): string {
  return name
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

function indicesNamed(row: Row, { names }: ColumnNames): number[] {
  const cells = row.cells.map(plainName);
  for (const tier of names) {
    const plain = tier.map(plainName);
    const indices = cells.flatMap((cell, index) => (plain.includes(cell) ? [index] : []));
    if (indices.length > 0) return indices;
  }
  return [];
}

function namesRequired(row: Row, wanted: Record<string, ColumnNames>): boolean {
  return Object.values(wanted).every((column) => column.optional || indicesNamed(row, column).length > 0);
}

/** How many rows share the commonest width above one. */
function regularity(rows: Row[]): number {
  const counts = new Map<number, number>();
  for (const { cells } of rows) if (cells.length > 1) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  return Math.max(0, ...counts.values());
}

async function readStart(file: TextFile): Promise<string> {
  let start = "";
  for await (const chunk of file.chunks()) {
    start += chunk;
    if (start.length > TOP_CHARACTERS) break;
  }
  return start;
}

function parserOptions(delimiter: string, firstLine: number): Options {
  return {
    delimiter,
    record_delimiter: "\n",
    from_line: firstLine,
    trim: true,
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: 2 ** 20,
  };
}

function parsedRow(record: string[], lastLine: number): Row | undefined {
  let line = lastLine;
  for (const cell of record) if (cell.includes("\n")) line -= cell.split("\n").length - 1;
  return rowOf(record, line);
}

function parseTop(start: string, options: Options): Row[] {
  const rows: Row[] = [];
  const keep = (record: string[], { lines }: { lines: number }) => {
    const row = parsedRow(record, lines);
    if (row) rows.push(row);
    return record;
  };
  try {
    parseAtOnce(start, { ...options, to: TOP_ROWS, on_record: keep });
  } catch (error) {
    // A wrong delimiter, or the cut at the end of the sample. A real fault is reported when the rows are read.
    if (!(error instanceof CsvError)) throw error;
  }
  return rows;
}

async function* streamRows(
  path: string,
  file: TextFile,
  options: Options,
  header: Row | undefined,
): AsyncGenerator<Row> {
  const parser = pipeline(file.chunks(), parse({ ...options, info: true }), () => {});
  const repeatsHeader = ({ cells }: Row) => header!.cells.every((name, index) => name === cells[index]);
  try {
    for await (const { record, info } of parser as AsyncIterable<{ record: string[]; info: Info }>) {
      const row = parsedRow(record, info.lines);
      if (!row || (header && (row.line <= header.line || repeatsHeader(row)))) continue;
      if (header) checkWidth(path, row, header.cells.length);
      yield row;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const open = error.code === "CSV_QUOTE_NOT_CLOSED" || error.code === "CSV_MAX_RECORD_SIZE";
    // Blank lines count as records, so the one that failed starts here unless a cell above spans lines.
    const line = open ? parser.info.records + Number(options.from_line) : parser.info.lines;
    const cause = open ? "a double quote is never closed" : "text follows a closing double quote";
    throw new InputError(`${path}, line ${line}: ${cause}. Quote whole cells, and write a quote inside one as "".`);
  }
}
