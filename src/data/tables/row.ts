export interface Row {
  /** Where the row starts in the file, counted from 1. */
  line: number;
  /** Trimmed, and without the empty cells at the end. */
  cells: string[];
}

/** Undefined for a blank row. */
export function rowOf(record: readonly string[], line: number): Row | undefined {
  const cells = record.map((cell) => cell.replaceAll("\u200b", "").trim());
  while (cells.at(-1) === "") cells.pop();
  return cells.length > 0 ? { line, cells } : undefined;
}
