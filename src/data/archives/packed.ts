import { InputError } from "../../errors.js";

/** A file that comes out of a container. Its name is relative, with forward slashes, and never leads upwards. */
export type Packed = { name: string } & ({ content: Uint8Array | AsyncIterable<Uint8Array> } | { sameAs: string });

/** A row of the table that gives such files their labels. */
export type PackedRow = { file_name: string } & Record<string, unknown>;

/** A file that holds images, and where its content is on the disk. */
export interface Container {
  path: string;
  local: string;
  /** The rows that it has are added to these. */
  rows: PackedRow[];
}

export const damaged = (format: string, path: string, cause: string) =>
  new InputError(`Cannot read the ${format} file ${path} (${cause}). Copy or download it again.`);

/** The fields that can be cells of a table: those with one short value, or a list of them. */
export function cellsOf(fields: object): Record<string, unknown> {
  const plain = (value: unknown) => (typeof value === "bigint" ? String(value) : value);
  const isCell = (value: unknown) =>
    typeof value === "string"
      ? value.length <= 1000 && !value.includes("\n")
      : value === null || typeof value !== "object";
  return Object.fromEntries(
    Object.entries(fields).flatMap(([key, value]: [string, unknown]) => {
      if (!Array.isArray(value)) return isCell(value) ? [[key, plain(value)]] : [];
      return value.length <= 100 && value.every(isCell) ? [[key, value.map(String)]] : [];
    }),
  );
}
