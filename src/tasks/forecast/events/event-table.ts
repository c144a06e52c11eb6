import { type DecimalMark, isMissing, markShownBy, parseNumber } from "../../../data/tables/numbers.js";
import { type ColumnNames, findColumns, openTable, type Row, type Table } from "../../../data/tables/table.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import type { Parsed } from "../../../options.js";
import { quoted, someOf } from "../../../wording.js";
import type { eventOptions } from "../options.js";
import {
  type DateOrder,
  orderShownBy,
  parseDate,
  parseMonth,
  parseYear,
  type Period,
  periodNumber,
} from "./periods.js";

type EventSpelling = Parsed<typeof eventOptions>;

export interface TableEvent {
  line: number;
  entity: string;
  /** Empty where the table has no channels. */
  channel: string;
  period: number;
  /** Undefined for an empty cell, or one such as NA. */
  value: number | undefined;
}

/** Streams a table's events. A cell that cannot be read for certain is an error. */
export async function* readEvents(
  path: string,
  spelling: EventSpelling,
  period: Period,
  monitor?: Monitor,
): AsyncGenerator<TableEvent> {
  const { table, entities, value, channel, time } = await openEvents(path, spelling, monitor);
  const mark = spelling.decimal ?? (await decimalMarkOf(path, table, value));
  const order = spelling.dateOrder ?? ("date" in time ? await dateOrderOf(path, table, time.date) : "dmy");
  for await (const { line, cells } of table.rows()) {
    const cell = (column: number | undefined) => (column === undefined ? "" : (cells[column] ?? ""));
    const refuse = (column: number, wanted: string): never => {
      const where = `${path}, line ${line}, column ${table.header!.cells[column]}`;
      throw new InputError(`${where}: ${quoted(cell(column))} is not ${wanted}. Correct it, or remove the row.`);
    };
    const date =
      "date" in time
        ? (parseDate(cell(time.date), order) ?? refuse(time.date, "a date such as 2024-03-18, with the year in full"))
        : {
            year: parseYear(cell(time.year)) ?? refuse(time.year, "a year of four digits"),
            month: parseMonth(cell(time.month)) ?? refuse(time.month, "a month from 1 to 12"),
          };
    const number = periodNumber(date, period);
    if (number === undefined) {
      throw new InputError(
        `${path}, line ${line} does not say which ${period} it belongs to. Choose a longer --period.`,
      );
    }
    const wanted = `a number with a decimal ${mark}`;
    yield {
      line,
      entity: entities.map((column) => plainId(cell(column)) || refuse(column, "the name of a series")).join("/"),
      channel: plainId(cell(channel)),
      period: number,
      value: isMissing(cell(value)) ? undefined : (parseNumber(cell(value), mark) ?? refuse(value, wanted)),
    };
  }
}

/** A column of whole numbers often comes back from a data frame as `90.0`. */
export function plainId(text: string): string {
  return text.normalize("NFC").replace(/^(\d+)[.,]0$/, "$1");
}

async function openEvents(path: string, spelling: EventSpelling, monitor: Monitor | undefined) {
  const named = (given: string | undefined, ...usual: string[][]): ColumnNames => ({
    names: given === undefined ? usual : [[given]],
  });
  const entityNames = spelling.entityColumn?.split(",") ?? [undefined];
  const required: Record<string, ColumnNames> = { value: named(spelling.valueColumn, ["UNITS"], ["value"]) };
  const entityKeys = entityNames.map((name, index) => {
    const key = index === 0 ? "entity" : `entity ${index + 1}`;
    required[key] = named(name, ["CLASS_ID"], ["entity"]);
    return key;
  });
  const table = await openTable(path, required, { encoding: spelling.encoding, monitor });
  const lacking = (what: string, flags: string): never => {
    const widest = table.header ?? table.top.toSorted((a, b) => b.cells.length - a.cells.length)[0];
    const found = widest ? `Line ${widest.line} has ${someOf(widest.cells.map(quoted), 12)}` : "It is empty";
    throw new InputError(`${path} has no header with ${what}. ${found}. Name the columns with ${flags}.`);
  };
  const columns = [spelling.entityColumn ?? "CLASS_ID", spelling.valueColumn ?? "UNITS"];
  const header = table.header ?? lacking(columns.join(" and "), "--entity-column and --value-column");
  const find = (key: string, names: ColumnNames) => findColumns(path, header, { [key]: names })[key];

  const channel = find("channel", named(spelling.channelColumn, ["CHANNEL_ID"]));
  if (channel === undefined && (spelling.channel ?? spelling.channelColumn) !== undefined) {
    lacking(spelling.channelColumn ?? "CHANNEL_ID", "--channel-column");
  }
  const entities = entityKeys.map((key) => table.columns[key]!);
  const time = timeColumns(spelling, (key, given, ...usual) => find(key, named(given, ...usual)));
  const { yearColumn = "YEAR", monthColumn = "MONTH", dateColumn = `${yearColumn} and ${monthColumn}` } = spelling;
  return {
    table,
    entities,
    value: table.columns.value!,
    channel,
    time: time ?? lacking(dateColumn, "--date-column, or --year-column and --month-column"),
  };
}

function timeColumns(
  { dateColumn, yearColumn, monthColumn }: EventSpelling,
  find: (key: string, given: string | undefined, ...usual: string[][]) => number | undefined,
): { date: number } | { year: number; month: number } | undefined {
  const namesParts = (yearColumn ?? monthColumn) !== undefined;
  if (dateColumn !== undefined && namesParts) {
    throw new InputError("--date-column takes the place of --year-column and --month-column. Give one or the others.");
  }
  if (dateColumn === undefined) {
    const [year, month] = [find("year", yearColumn, ["YEAR"]), find("month", monthColumn, ["MONTH"])];
    if (year !== undefined && month !== undefined) return { year, month };
  }
  const date = namesParts ? undefined : find("date", dateColumn, ["date"], ["period", "month"]);
  return date === undefined ? undefined : { date };
}

/** Reads a column until a cell proves how it is spelled. Failing that, it gives the first row that is in doubt. */
async function firstProof<Form>(
  table: Table<string>,
  column: number,
  shownBy: (text: string) => Form | "either" | undefined,
) {
  let doubtful: Row | undefined;
  for await (const row of table.rows()) {
    const form = shownBy(row.cells[column] ?? "");
    if (form === "either") doubtful ??= row;
    else if (form !== undefined) return { form };
  }
  return { doubtful };
}

async function decimalMarkOf(path: string, table: Table<string>, column: number): Promise<DecimalMark> {
  const { form, doubtful } = await firstProof<DecimalMark>(table, column, markShownBy);
  const text = doubtful?.cells[column];
  // Where commas part the cells, the decimal mark is a point.
  if (!doubtful || (table.delimiter === "," && text!.includes("."))) return form ?? "point";
  throw new InputError(
    `${path}, line ${doubtful.line}: the mark in ${text} could part thousands or decimals. Say which is the decimal mark: --decimal point or --decimal comma.`,
  );
}

async function dateOrderOf(path: string, table: Table<string>, column: number): Promise<DateOrder> {
  const { form, doubtful } = await firstProof<DateOrder>(table, column, orderShownBy);
  if (!doubtful) return form ?? "dmy";
  throw new InputError(
    `${path}, line ${doubtful.line}: ${doubtful.cells[column]} could start with the day or the month. Say which: --date-order dmy or --date-order mdy.`,
  );
}
