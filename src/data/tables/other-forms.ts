// Tables that are not text with a delimiter. They are read whole.
import { InputError, messageOf } from "../../errors.js";
import { withArchive } from "../archives/archive.js";
import { hasImageExtension } from "../images/image-format.js";
import { rowOf, type Row } from "./row.js";
import { readLines, type TextFile } from "./text-file.js";

const MOST_SHEET_BYTES = 2 ** 28;

/** The rows of each sheet of an .xlsx workbook. */
export async function readWorkbook(path: string): Promise<Row[][]> {
  await withArchive(path, { mostBytes: MOST_SHEET_BYTES }, (archive) => archive.verify());
  const { default: readExcelFile } = await import("read-excel-file/node");
  const sheets = await readExcelFile(path).catch((error: unknown) => {
    throw new InputError(`Cannot read ${path} as an .xlsx workbook (${messageOf(error)}). Save it as CSV.`);
  });
  return sheets.map(({ data }) => data.flatMap((cells, index) => rowOf(cells.map(textOf), index + 1) ?? []));
}

function textOf(value: unknown): string {
  if (value instanceof Date) return value.toISOString().slice(0, 10);
  // With three decimals, a number could be taken for one with a thousands separator.
  if (typeof value === "number") return String(value).replace(/^-?[1-9]\d{0,2}\.\d{3}$/, "$&0");
  return typeof value === "string" ? value : value === null || value === undefined ? "" : JSON.stringify(value);
}

/** JSON Lines, or one JSON list of objects. Their keys become the header. */
export async function readJsonRows(path: string, file: TextFile): Promise<Row[]> {
  const lines = await readLines(file);
  const parsed = (text: string, line: number): unknown => {
    try {
      return JSON.parse(text);
    } catch {
      throw new InputError(`${path}, line ${line} is not valid JSON. Write one object on each line.`);
    }
  };
  const isList = lines.find(Boolean)!.startsWith("[");
  const records = isList
    ? (parsed(lines.join("\n"), 1) as unknown[])
    : lines.map((text, at) => parsed(text || "{}", at + 1));
  const objects = records.map((record, at) => {
    if (typeof record === "object" && record !== null && !Array.isArray(record)) return new Map(Object.entries(record));
    throw new InputError(
      `${path}, ${isList ? "entry" : "line"} ${at + 1} is not a JSON object. Give one for each row.`,
    );
  });
  const keys = [...new Set(objects.flatMap((object) => [...object.keys()]))];
  const rows = objects.map((object, at) =>
    rowOf(
      keys.map((key) => textOf(object.get(key))),
      at + 1,
    ),
  );
  return [rowOf(keys, 0), ...rows].filter((row) => row !== undefined);
}

/** Cells between spaces. Where the lines differ in length, each is a path and then one cell with all the rest. */
export async function readSpacedRows(file: TextFile): Promise<Row[]> {
  const rows = (await readLines(file)).flatMap((text, at) =>
    text.startsWith("#") ? [] : (rowOf(text.split(/\s+/), at + 1) ?? []),
  );
  if (
    new Set(rows.map(({ cells }) => cells.length)).size <= 1 &&
    rows.every(({ cells }) => cells.findIndex(hasImageExtension) !== 1 || cells.length === 2)
  )
    return rows;
  return rows.map(({ line, cells }) => {
    const cut = Math.max(0, cells.findIndex(hasImageExtension)) + 1;
    return rowOf([cells.slice(0, cut).join(" "), cells.slice(cut).join(" ")], line)!;
  });
}
