// Cells that hold several labels.

const SEPARATORS = ["|", ";", ",", " "];

/** The items of a JSON or Python list, or of Label Studio's `{"choices": [...]}`. Undefined for other text. */
export function bracketedList(cell: string): string[] | undefined {
  const inner = /^(?:\{\s*"choices"\s*:\s*)?\[(.*)\]\s*\}?$/s.exec(cell)?.[1];
  if (inner === undefined || !/^\s*($|["'\d])/.test(inner)) return undefined;
  return Array.from(inner.matchAll(/"((?:[^"\\]|\\.)*)"|'([^']*)'|[^,\s]+/g), ([bare, json, python]) =>
    (json === undefined ? (python ?? bare) : unescaped(json)).trim().normalize(),
  ).filter(Boolean);
}

function unescaped(json: string): string {
  try {
    return JSON.parse(`"${json}"`) as string;
  } catch {
    return json;
  }
}

const partsOf = (cell: string, separator: string) =>
  cell
    .split(separator)
    .map((part) => part.trim())
    .filter(Boolean);

/** Cuts cells at the one separator that a column uses. Where that is no space, a label may hold spaces. */
export function listReader(cells: ReadonlySet<string>): (cell: string) => string[] {
  const separator = SEPARATORS.find((mark) => [...cells].some((cell) => cell.includes(mark))) ?? " ";
  return (cell) => partsOf(cell, separator);
}

/**
 * The cells that seem to list several labels. `areClear` where most cells of several words are made of other cells,
 * or where there are more combinations than words. Names such as "hot dog" beside "dog" are neither.
 */
export function seemingLists(cells: ReadonlySet<string>): { examples: string[]; areClear: boolean } {
  const read = listReader(cells);
  const lists = [...cells].filter((cell) => read(cell).length > 1);
  const explained = lists.filter((cell) => read(cell).every((part) => cells.has(part)));
  const words = new Set([...cells].flatMap(read));
  const lengths = new Set([...cells].map((cell) => read(cell).length));
  const recombines = lengths.size > 1 && lengths.has(1) && cells.size > 1.5 * words.size;
  return { examples: recombines ? lists : explained, areClear: recombines || 2 * explained.length > lists.length };
}
