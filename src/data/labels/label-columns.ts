import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { nameSome } from "../../wording.js";
import { hasImageExtension } from "../images/image-format.js";
import { splitNamed } from "../splits/split-names.js";
import { checkWidth, type ColumnNames, findColumns, openTable, type Row } from "../tables/table.js";
import type { FileIndex } from "./file-index.js";

export interface LabelRow {
  line: number;
  path: string;
  label: string;
  /** Undefined where the table has no such column. */
  split: string | undefined;
}

type Key = "path" | "label" | "split";

const COLUMNS: Record<Key, ColumnNames> = {
  path: {
    names: [
      ["path", "file path", "file paths", "image path", "img path", "relative path"],
      ["file", "files", "file name", "file names", "fname", "image file", "image file name"],
      ["image", "images", "img", "image name", "img name", "photo", "picture"],
      ["image id", "img id", "file id"],
    ],
  },
  label: {
    names: [
      ["label", "labels"],
      ["class", "classes", "class name", "label name", "class label"],
      ["category", "category name", "target", "tag", "species", "breed", "diagnosis"],
      ["class id", "label id", "category id", "class index"],
    ],
  },
  split: {
    names: [
      ["split", "data split"],
      ["set", "subset", "partition"],
    ],
    optional: true,
  },
};

/** How many rows are tried against the files to find the path column. */
const TRIAL_ROWS = 200;

/** The rows of a label table. Columns go by their header names, or else by what they hold. */
export async function readLabelRows(path: string, index: FileIndex, monitor: Monitor): Promise<LabelRow[]> {
  const table = await openTable(path, COLUMNS);
  let rows: Row[] = [];
  for await (const row of table.rows()) {
    monitor.signal?.throwIfAborted();
    rows.push(row);
  }
  if (rows.length === 0) throw new InputError(`${path} has no rows. Give one for each image: its path and its label.`);
  if (table.encoding === "windows-1252") {
    const message = `${path} is not UTF-8, so it was read as Windows-1252. If labels look wrong, save it as UTF-8.`;
    monitor.emit({ type: "notice", code: "encoding-assumed", message });
  }

  let { header, columns } = table;
  if (!header) {
    const pathColumn = columnOfFiles(path, rows, index);
    const namesImage = ({ cells }: Row) => {
      const cell = cells[pathColumn] ?? "";
      return hasImageExtension(cell) || (cell !== "" && index.find(cell).files.length > 0);
    };
    const first = rows.findIndex(namesImage);
    header = rows.slice(0, first).findLast(({ cells }) => cells.length > 1);
    rows = rows.slice(first);
    columns = { ...(header && findColumns(path, header, COLUMNS)), path: pathColumn };
    if (columns.label === pathColumn) delete columns.label;
    // The narrowest labelled row sets the width, so that an unquoted comma in a label shows.
    const narrowest = rows.reduce(
      (least, { cells }) => (cells.length > 1 ? Math.min(least, cells.length) : least),
      Infinity,
    );
    const hasSplits = rows.some(({ cells }) => cells.length > narrowest && splitNamed(cells.at(-1)!));
    for (const row of rows) checkWidth(path, row, Math.max(header?.cells.length ?? 0, narrowest + Number(hasSplits)));
  }

  const width = rows.reduce((widest, { cells }) => Math.max(widest, cells.length), 0);
  const unused = () =>
    Array.from({ length: width }, (_, column) => column).filter(
      (column) => !Object.values(columns).includes(column) && rows.some(({ cells }) => cells[column]),
    );
  const nameOf = (column: number) => header?.cells[column] || `column ${column + 1}`;
  if (columns.split === undefined && (columns.label !== undefined || unused().length > 1)) {
    const split = unused().findLast((column) => rows.every(({ cells }) => !cells[column] || splitNamed(cells[column])));
    if (split !== undefined) columns.split = split;
  }
  if (columns.label === undefined) {
    const candidates = unused();
    if (candidates.length !== 1) {
      const cause =
        candidates.length > 0 ? `it could be any of ${nameSome(candidates.map(nameOf), 6)}` : "there is none";
      throw new InputError(`Cannot find the label column of ${path}: ${cause}. Give one column the header "label".`);
    }
    columns.label = candidates[0]!;
  }
  if (unused().length > 0 || (header && !table.header)) {
    const used = Object.entries(columns).map(([key, column]) => `"${nameOf(column)}" as the ${key}`);
    const ignored = unused().length > 0 ? `, and ignored ${nameSome(unused().map(nameOf), 6)}` : "";
    monitor.emit({ type: "notice", code: "table-columns", message: `In ${path}, read ${used.join(", ")}${ignored}.` });
  }

  return rows.map(({ line, cells }) => ({
    line,
    path: cells[columns.path!] ?? "",
    label: (cells[columns.label!] ?? "").normalize(),
    split: columns.split === undefined ? undefined : (cells[columns.split] ?? ""),
  }));
}

/** The column that names the most files. Numeric labels may name a few by chance, but repeat them. */
function columnOfFiles(path: string, rows: Row[], index: FileIndex): number {
  const named: Set<string>[] = [];
  const step = Math.ceil(rows.length / TRIAL_ROWS);
  for (let row = 0; row < rows.length; row += step) {
    rows[row]!.cells.forEach((cell, column) => {
      const [file] = cell === "" ? [] : index.find(cell).files;
      named[column] ??= new Set();
      if (file !== undefined) named[column].add(file);
    });
  }
  const counts = named.map((files) => files.size);
  const { path: headed } = findColumns(path, rows[0]!, COLUMNS);
  if (headed !== undefined && counts[headed]! > 0) return headed;
  const most = Math.max(...counts);
  if (most > 0 && counts.indexOf(most) === counts.lastIndexOf(most)) return counts.indexOf(most);
  const cause =
    most > 0
      ? "more than one column names files"
      : `no column names files in the folder (line ${rows[0]!.line} has ${nameSome(rows[0]!.cells)})`;
  throw new InputError(
    `Cannot find the path column of ${path}: ${cause}. Start it with the header "path,label", and separate cells with commas, semicolons or tabs.`,
  );
}
