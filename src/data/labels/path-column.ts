// Finds the header and the paths of a table by what its cells hold.
import { InputError } from "../../errors.js";
import { Random } from "../../random.js";
import { nameSome } from "../../wording.js";
import { hasImageExtension } from "../images/image-format.js";
import { findColumns, type Row } from "../tables/table.js";
import { COLUMNS } from "./column-names.js";
import type { FileIndex } from "./file-index.js";

/** How many rows are tried against the files. They are drawn at random, as the files that exist may be every tenth. */
const TRIAL_ROWS = 1000;

/** The column that names the most files. Numeric labels may name a few by chance, but repeat them. */
export function columnOfFiles(path: string, rows: Row[], index: FileIndex): number {
  const columns: { files: Set<string>; cells: Set<string> }[] = [];
  const trial = new Random("path column").shuffle([...rows]).slice(0, TRIAL_ROWS);
  for (const { cells } of trial) {
    cells.forEach((cell, column) => {
      const [file] = cell === "" ? [] : index.find(cell).files;
      const found = (columns[column] ??= { files: new Set(), cells: new Set() });
      found.cells.add(cell);
      if (file !== undefined) found.files.add(file);
    });
  }
  const counts = columns.map(({ files, cells }) => files.size * cells.size);
  const { path: headed } = findColumns(path, rows[0]!, { path: COLUMNS.path });
  if (headed !== undefined && counts[headed]! > 0) return headed;
  const most = Math.max(...counts);
  if (most > 0 && counts.indexOf(most) === counts.lastIndexOf(most)) return counts.indexOf(most);
  const cause =
    most > 0
      ? "more than one column names files"
      : `no column names files in the folder (line ${rows[0]!.line} has ${nameSome(rows[0]!.cells)})`;
  throw new InputError(
    `Cannot find the path column of ${path}: ${cause}. Check the folder, or name the column with --path-column.`,
  );
}

/** The first row that is an image's, whether or not its file exists. */
export function firstDataRow(rows: Row[], column: number, index: FileIndex): number {
  const cellOf = ({ cells }: Row) => cells[column] ?? "";
  const isFile = (cell: string) => hasImageExtension(cell) || (cell !== "" && index.find(cell).files.length > 0);
  const first = rows.findIndex((row) => isFile(cellOf(row)));
  if (first < 0) return 0;
  // Names without an extension differ from a heading by their digits.
  const model = cellOf(rows[first]!);
  const isAlike = (row: Row) => !hasImageExtension(model) && /\d/.test(model) && /^\S*\d\S*$/.test(cellOf(row));
  return rows.slice(0, first).findLastIndex((row) => !isAlike(row)) + 1;
}
