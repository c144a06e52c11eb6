import type { Table } from "../tasks/task.js";

/** Users' text may hold control characters, which a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/(?!\n)\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

export function formatNumber(value: number): string {
  return Number.isInteger(value) || Math.abs(value) >= 1000
    ? Math.round(value).toLocaleString("en-US")
    : value.toFixed(4);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function formatSeconds(seconds: number): string {
  if (seconds < 59.5) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes} min ${whole % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Aligned columns, with numbers to the right. A column has decimals if any value needs them, or from `firstScore` on. */
export function formatTable({ header, rows }: Table, firstScore = Infinity): string {
  const columns = header.map((heading, index) => {
    const values = rows.map((row) => row[index] ?? "");
    const isNumeric = values.some((value) => typeof value === "number");
    const hasDecimals =
      index >= firstScore || values.some((value) => typeof value === "number" && !Number.isInteger(value));
    const format = (value: number) => (hasDecimals && Math.abs(value) < 1000 ? value.toFixed(4) : formatNumber(value));
    const cells = [
      heading,
      ...values.map((value) => (typeof value === "number" ? format(value) : printable(value).replaceAll("\n", " "))),
    ];
    const width = cells.reduce((widest, cell) => Math.max(widest, cell.length), 0);
    return cells.map((cell) => (isNumeric ? cell.padStart(width) : cell.padEnd(width)));
  });
  return columns[0]!
    .map((_, line) =>
      columns
        .map((cells) => cells[line])
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}
