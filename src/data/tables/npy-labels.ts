import { readFile, stat } from "node:fs/promises";
import { InputError } from "../../errors.js";
import { fromFloat16 } from "../../io/float16.js";
import { parseNpyHeader, type NpyHeader } from "../../io/npy.js";

type Reader = { width: number; read: (view: DataView, at: number) => string };

const MOST_BYTES = 2 ** 30;

/** The labels in a `.npy` file of whole numbers, booleans, text or one-hot rows. Undefined for another kind of file. */
export async function readNpyLabels(path: string): Promise<string[] | undefined> {
  const stats = await stat(path).catch(() => undefined);
  if (!stats?.isFile() || stats.size > MOST_BYTES) return undefined;
  const bytes = await readFile(path);
  if (!/\.npy$/i.test(path) && bytes.toString("latin1", 0, 6) !== "\x93NUMPY") return undefined;
  const header = parseNpyHeader(bytes, path);
  const reader = readerOf(header);
  const [rows = 0, columns = 1, ...more] = header.shape;
  if (!reader || more.length > 0 || header.shape.length === 0 || columns === 0) {
    const fix = header.type === "object" ? "labels.astype(str)" : "one whole number or text for each row";
    throw new InputError(
      `${path} holds ${header.type} values of the shape (${header.shape.join(", ")}), which are no labels. Save ${fix}.`,
    );
  }
  if (bytes.length !== header.dataOffset + rows * columns * reader.width) {
    throw new InputError(`${path} does not have the size that its header says. Write it again with numpy.save.`);
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset + header.dataOffset, bytes.length - header.dataOffset);
  const valueAt = (row: number, column: number) =>
    reader.read(view, reader.width * (header.fortranOrder ? column * rows + row : row * columns + column));
  return Array.from({ length: rows }, (_, row) => {
    const values = Array.from({ length: columns }, (_, column) => valueAt(row, column));
    if (columns === 1 && (!header.type.startsWith("float") || /^-?\d+$/.test(values[0]!)))
      return values[0]!.trim().normalize();
    const marked = values.flatMap((value, column) => (["0", "False"].includes(value) ? [] : [column]));
    if (columns > 1 && marked.length === 1 && ["1", "True"].includes(values[marked[0]!]!)) return String(marked[0]);
    throw new InputError(
      `${path} has ${values.slice(0, 8).join(", ")} in row ${row} (counted from 0), which is not one class. Save one whole number or text for each row.`,
    );
  });
}

function readerOf({ type, bigEndian }: NpyHeader): Reader | undefined {
  const little = !bigEndian;
  const numbers: Record<string, (view: DataView, at: number) => number | bigint> = {
    int8: (view, at) => view.getInt8(at),
    uint8: (view, at) => view.getUint8(at),
    int16: (view, at) => view.getInt16(at, little),
    uint16: (view, at) => view.getUint16(at, little),
    int32: (view, at) => view.getInt32(at, little),
    uint32: (view, at) => view.getUint32(at, little),
    int64: (view, at) => view.getBigInt64(at, little),
    uint64: (view, at) => view.getBigUint64(at, little),
    float16: (view, at) => fromFloat16(Uint16Array.of(view.getUint16(at, little)))[0]!,
    float32: (view, at) => view.getFloat32(at, little),
    float64: (view, at) => view.getFloat64(at, little),
  };
  if (Object.hasOwn(numbers, type))
    return { width: Number(/\d+/.exec(type)![0]) / 8, read: (view, at) => String(numbers[type]!(view, at)) };
  if (type === "|b1") return { width: 1, read: (view, at) => (view.getUint8(at) ? "True" : "False") };
  const [, kind, digits] = /^[<>|=]([US])([1-9]\d*)$/.exec(type) ?? [];
  const length = Number(digits);
  const unpadded = (text: string) => text.replace(/\0+$/, "");
  if (kind === "S")
    return {
      width: length,
      read: (view, at) => unpadded(Buffer.from(view.buffer, view.byteOffset + at, length).toString()),
    };
  const characterAt = (view: DataView, at: number) =>
    String.fromCodePoint(Math.min(0x10ffff, view.getUint32(at, little)));
  const read: Reader["read"] = (view, at) =>
    unpadded(Array.from({ length }, (_, i) => characterAt(view, at + 4 * i)).join(""));
  return kind === "U" ? { width: 4 * length, read } : undefined;
}
