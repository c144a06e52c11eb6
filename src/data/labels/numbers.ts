// Numbers in a label table: finding their columns, reading them, and telling measurements from classes.
import { InputError } from "../../errors.js";
import { counted, nameSome, quoted } from "../../wording.js";
import { isMissing, markShownBy, parseNumber } from "../tables/numbers.js";
import type { Row } from "../tables/row.js";

export const REGRESS = "Add --task regress to predict the number";
/** Classes have more examples each than this, or else ids that count up. Fractions are never many. */
const MEASUREMENTS = { least: 10, rowsEach: 2.5, fractions: 20, rowsOfFraction: 5, gaps: 0.1 };

/** Also what a spreadsheet leaves of a failed formula. */
const isEmpty = (cell: string) => isMissing(cell) || /^(\?|#[A-Z/0]+[!?])$/.test(cell);
const anyNumber = (cell: string) => parseNumber(cell, "point") ?? parseNumber(cell, "comma");

/** A few slips do not make a column text: they are reported when it is read. */
export function holdsNumbers(cells: string[]): boolean {
  const filled = cells.filter((cell) => !isEmpty(cell));
  return filled.length > 0 && filled.filter((cell) => anyNumber(cell) !== undefined).length >= 0.8 * filled.length;
}

/** The one column of numbers that is no id. Among several, the user must choose. */
export function numberColumn(
  path: string,
  candidates: number[],
  rows: Row[],
  nameOf: (column: number) => string,
): number {
  const cellsOf = (column: number) => rows.map(({ cells }) => cells[column] ?? "");
  const isId = (column: number) =>
    /^(id|index|row|fold|unnamed.*)$|[ _]id$/i.test(nameOf(column)) ||
    cellsOf(column).every((cell, at, all) => Number(cell) === Number(all[0]) + at);
  const numeric = candidates.filter((column) => holdsNumbers(cellsOf(column)));
  const found = numeric.length > 1 ? numeric.filter((column) => !isId(column)) : numeric;
  if (found.length === 1) return found[0]!;
  const names = (found.length > 0 ? found : numeric).map(nameOf);
  throw new InputError(
    names.length === 0
      ? `${path} has no column of numbers. Name one with --label-column, or leave out --task regress to learn classes.`
      : `${path} has numbers in ${nameSome(names, 8)}. Name those to predict with --label-column, as in ${quoted(names.slice(0, 2).join())}.`,
  );
}

/** Each row's number, or null. A table that is not parted by commas may have them for decimals. */
export function numbersIn(
  path: string,
  rows: Row[],
  column: number,
  name: string,
  delimiter: string,
): (number | null)[] {
  const shownBy = (wanted: string) => rows.find(({ cells }) => markShownBy(cells[column] ?? "") === wanted);
  const [point, comma, either] = [shownBy("point"), shownBy("comma"), shownBy("either")];
  const fault = ({ line, cells }: Row, problem: string) =>
    new InputError(`${path}, line ${line}: ${quoted(name)} is ${quoted(cells[column]!)}, ${problem}.`);
  if (point && comma)
    throw fault(comma, `but line ${point.line} has ${quoted(point.cells[column]!)}. Use one decimal mark throughout`);
  const hasComma = either?.cells[column]!.includes(",");
  const hasWhole = rows.some(({ cells }) => /^-?[1-9]\d{1,2}$/.test(cells[column] ?? ""));
  if (!point && !comma && either && (hasWhole || (hasComma && delimiter !== ";")))
    throw fault(
      either,
      `where the ${hasComma ? "comma" : "point"} could mark decimals or thousands. Write thousands without a mark, or give decimals a fourth digit`,
    );
  const mark = (comma ?? (!point && hasComma)) ? "comma" : "point";
  return rows.map((row) => {
    const cell = row.cells[column] ?? "";
    const value = isEmpty(cell) ? null : parseNumber(cell, mark);
    if (value === undefined) throw fault(row, "which is no number. Write it without a unit, or leave the cell empty");
    return value;
  });
}

/** How labels look like measurements, if they do, and whether that is beyond doubt. */
export function seemingMeasurements(labels: string[]): { sign: string; isClear: boolean } | undefined {
  const distinct = [...new Set(labels.filter((label) => !isEmpty(label)))];
  const unit = /(?<=\d)\s*[\p{L}%°]{1,4}$/u.exec(distinct[0] ?? "")?.[0] ?? "";
  const values = distinct.map(
    (label) => (label.endsWith(unit) ? anyNumber(label.slice(0, label.length - unit.length)) : NaN) ?? NaN,
  );
  if (distinct.length < 3 || values.some(Number.isNaN)) return undefined;
  const [count, rowsEach, areWhole] = [
    distinct.length,
    labels.length / distinct.length,
    values.every(Number.isInteger),
  ];
  const highest = values.reduce((most, value) => Math.max(most, value));
  const areIds =
    areWhole && (highest <= count * (1 + MEASUREMENTS.gaps) || distinct.some((label) => /^0\d/.test(label)));
  const isClear = areWhole
    ? !areIds && count >= MEASUREMENTS.least && rowsEach < MEASUREMENTS.rowsEach
    : count >= MEASUREMENTS.fractions ||
      rowsEach < MEASUREMENTS.rowsEach ||
      (count >= MEASUREMENTS.least && rowsEach < MEASUREMENTS.rowsOfFraction);
  const sign = `${counted(labels.length, "image")} have ${counted(count, "different number")}, such as ${nameSome(distinct)}`;
  return isClear || !areWhole || (!areIds && count >= MEASUREMENTS.fractions && highest < 1000)
    ? { sign, isClear }
    : undefined;
}
