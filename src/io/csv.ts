// A spreadsheet runs a cell that starts with one of these as a formula. An apostrophe in front makes it text.
const FORMULA_START = /^'*[=+\-@\t\r]/;
const PLAIN_NUMBER = /^[+-]?\d+(\.\d+)?$/;

export type CsvRow = readonly (string | number)[];

function cell(value: string | number): string {
  if (typeof value === "number") return String(value);
  const text = FORMULA_START.test(value) && !PLAIN_NUMBER.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function csvLine(row: CsvRow): string {
  return `${row.map(cell).join(",")}\n`;
}

/** The text that `csvLine` was given for a parsed cell. */
export function unguarded(text: string): string {
  return text.startsWith("'") && FORMULA_START.test(text) ? text.slice(1) : text;
}

/** One line for each item, joined into pieces large enough to write efficiently. */
export function* linesOf<Item>(items: Iterable<Item>, line: (item: Item) => string): Generator<string> {
  const lines: string[] = [];
  for (const item of items) if (lines.push(line(item)) === 4096) yield lines.splice(0).join("");
  if (lines.length > 0) yield lines.join("");
}
