import { whole } from "../figures.js";
import type { Table } from "../runs/task.js";

/** Users' text may hold control characters, which a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/(?!\n)\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Aligned columns, with numbers to the right. A column has decimals if any value needs them, or from `firstScore` on. */
export function formatTable({ header, rows }: Table, firstScore = Infinity): string {
  const columns = header.map((heading, index) => {
    const values = rows.map((row) => row[index] ?? "");
    const isNumeric = values.some((value) => typeof value === "number");
    const hasDecimals =
      index >= firstScore || values.some((value) => typeof value === "number" && !Number.isInteger(value));
    const format = (value: number) =>
      hasDecimals && Math.abs(value) < 1000
        ? value !== 0 && Math.abs(value) < 1e-3 && heading !== "loss"
          ? value.toExponential(2)
          : value.toFixed(4)
        : whole(value);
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
