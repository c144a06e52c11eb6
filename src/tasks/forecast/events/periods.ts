export type Period = "day" | "week" | "month" | "quarter" | "year";
export type DateOrder = "dmy" | "mdy";

export interface CalendarDate {
  year: number;
  /** From 1. A date as coarse as a year has none. */
  month?: number | undefined;
  day?: number | undefined;
}

const DAY_MS = 86_400_000;
// Day 0, the first of January 1970, was a Thursday.
const DAYS_SINCE_MONDAY = 3;
const MONTHS = "january february march april may june july august september october november december".split(" ");
const TIME_OF_DAY = /(t|,?\s+)\d{1,2}:\d\d.*$/i;

export function parseYear(text: string): number | undefined {
  const digits = text.replace(/[.,]0{1,2}$/, "").replace(/^(\d)[.,'\s](?=\d{3}$)/, "$1");
  return /^[12]\d{3}$/.test(digits) ? Number(digits) : undefined;
}

/** A number from 1 to 12, or an English name or its start. */
export function parseMonth(text: string): number | undefined {
  const word = text.toLowerCase().replace(/[.,]0*$/, "");
  const month = /^\d\d?$/.test(word)
    ? Number(word)
    : word.length < 3
      ? 0
      : MONTHS.findIndex((name) => name.startsWith(word)) + 1;
  return month >= 1 && month <= 12 ? month : undefined;
}

/** A date with a year of four digits. `order` matters only where that year comes last and the month is a number. */
export function parseDate(text: string, order: DateOrder): CalendarDate | undefined {
  const date = text
    .normalize("NFKC")
    .replace(TIME_OF_DAY, "")
    .replace(/(?<=\d)(st|nd|rd|th)\b/i, "");
  const quarter = /^(?:(\d{4})[ -]?q([1-4])|q([1-4])[ -]?(\d{4}))$/i.exec(date);
  if (quarter) return { year: Number(quarter[1] ?? quarter[4]), month: 3 * Number(quarter[2] ?? quarter[3]) - 2 };
  const parts =
    /^(\d{4})(\d\d)(\d\d)?$/.exec(date)?.slice(1).filter(Boolean) ?? date.split(/[\s,./年月日-]+/).filter(Boolean);
  if (parts.length === 0 || parts.length > 3) return undefined;
  const isYearFirst = parseYear(parts[0]!) !== undefined;
  const year = parseYear((isYearFirst ? parts.shift() : parts.pop())!);
  const named = parts.findIndex((part) => /\D/.test(part));
  const isDayFirst = parts.length === 2 && (named >= 0 ? named === 1 : !isYearFirst && order === "dmy");
  const [monthText, dayText] = isDayFirst ? parts.reverse() : parts;
  if (year === undefined || monthText === undefined) return year === undefined ? undefined : { year };
  const month = parseMonth(monthText);
  if (month === undefined || dayText === undefined) return month === undefined ? undefined : { year, month };
  const day = Number(dayText);
  return new Date(Date.UTC(year, month - 1, day)).getUTCDate() === day ? { year, month, day } : undefined;
}

/** The order that a date proves, `either` where the two give different dates, or nothing. */
export function orderShownBy(text: string): DateOrder | "either" | undefined {
  const [dmy, mdy] = [parseDate(text, "dmy"), parseDate(text, "mdy")];
  if (dmy?.month === mdy?.month) return undefined;
  return !dmy ? "mdy" : !mdy ? "dmy" : "either";
}

/** Consecutive periods have consecutive numbers. Undefined for a date too coarse to lie in one period. */
export function periodNumber({ year, month, day }: CalendarDate, period: Period): number | undefined {
  if (period === "year") return year;
  if (month === undefined) return undefined;
  if (period === "month") return 12 * year + month - 1;
  if (period === "quarter") return 4 * year + Math.floor((month - 1) / 3);
  if (day === undefined) return undefined;
  const days = Date.UTC(year, month - 1, day) / DAY_MS;
  return period === "day" ? days : Math.floor((days + DAYS_SINCE_MONDAY) / 7);
}

/** `2024`, `2024-Q1`, `2024-03` or `2024-03-18`. A week is named by its Monday. Names sort in the order of time. */
export function periodName(number: number, period: Period): string {
  if (period === "year") return String(number);
  if (period === "quarter") return `${Math.floor(number / 4)}-Q${(number % 4) + 1}`;
  if (period === "month") return `${Math.floor(number / 12)}-${String((number % 12) + 1).padStart(2, "0")}`;
  return new Date((period === "day" ? number : 7 * number - DAYS_SINCE_MONDAY) * DAY_MS).toISOString().slice(0, 10);
}
