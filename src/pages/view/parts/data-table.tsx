import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { whole } from "../../../figures.js";

export interface Column<Row> {
  title: string;
  /** What the column is sorted by. Text is also what the filter searches. */
  value: (row: Row) => string | number | null | undefined;
  /** How a number is written; by default, as a whole one. */
  format?: (value: number) => ComponentChildren;
  show?: (row: Row) => ComponentChildren;
  /** A smaller line under the value. */
  below?: (row: Row) => string | undefined;
}

interface Props<Row> {
  /** What the rows are, in the plural. */
  label: string;
  rows: Row[];
  columns: Column<Row>[];
  sortBy?: { title: string; isDescending?: boolean };
  /** Rows shown until the reader asks for all. */
  limit?: number;
  hasFilter?: boolean;
}

const collator = new Intl.Collator("en", { numeric: true });

/** A table that sorts by any column, and filters by its text. */
export function DataTable<Row>({ label, rows, columns, sortBy, limit = 12, hasFilter = false }: Props<Row>) {
  const [order, setOrder] = useState(sortBy);
  const [filter, setFilter] = useState("");
  const [showsAll, setShowsAll] = useState(false);

  const isText = ({ value }: Column<Row>) => rows.some((row) => typeof value(row) === "string");
  const texts = columns.filter(isText);
  const folded = (text: unknown) => String(text).normalize().toLowerCase();
  const matching = rows.filter(
    (row) => !filter || texts.some(({ value }) => folded(value(row) ?? "").includes(folded(filter.trim()))),
  );
  const sorted = columns.find(({ title }) => title === order?.title);
  if (sorted) matching.sort((a, b) => compare(sorted.value(a), sorted.value(b), order?.isDescending ? -1 : 1));
  const isLong = matching.length > limit + 2;
  const alignment = (column: Column<Row>) => (texts.includes(column) ? "text" : "number");

  return (
    <div class="data-table">
      {hasFilter && (
        <div class="toolbar">
          <input
            type="search"
            placeholder={`Filter ${label}`}
            aria-label={`Filter ${label}`}
            onInput={({ currentTarget }) => setFilter(currentTarget.value)}
          />
          <span class="muted small" role="status">
            {filter && `${whole(matching.length)} of ${whole(rows.length)}`}
          </span>
        </div>
      )}
      <div class="scroller">
        <table aria-label={label}>
          <thead>
            <tr>
              {columns.map((column) => (
                <th
                  scope="col"
                  class={alignment(column)}
                  aria-sort={column === sorted ? (order?.isDescending ? "descending" : "ascending") : undefined}
                >
                  <button
                    onClick={() =>
                      setOrder({ title: column.title, isDescending: column === sorted && !order?.isDescending })
                    }
                  >
                    {column.title}
                  </button>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {(isLong && !showsAll ? matching.slice(0, limit) : matching).map((row) => (
              <tr>
                {columns.map((column) => (
                  <td class={alignment(column)}>
                    {column.show ? column.show(row) : plain(column.value(row), column.format)}
                    {column.below && <small class="muted">{column.below(row)}</small>}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {isLong && (
        <button class="more" onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show all ${whole(matching.length)}`}
        </button>
      )}
    </div>
  );
}

type Cell = ReturnType<Column<unknown>["value"]>;

const plain = (value: Cell, format: Column<unknown>["format"] = whole) =>
  typeof value === "number" ? format(value) : (value ?? "–");

/** Empty cells come last in either direction. */
function compare(a: Cell, b: Cell, direction: number): number {
  const [lacksA, lacksB] = [a === null || a === undefined, b === null || b === undefined];
  if (lacksA || lacksB) return Number(lacksA) - Number(lacksB);
  return direction * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(String(a), String(b)));
}
