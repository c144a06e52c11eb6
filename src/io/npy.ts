import { InputError } from "../errors.js";

const DESCRIPTORS = { float32: "<f4", uint8: "|u1", uint16: "<u2", int32: "<i4", float16: "<f2" } as const;
const KINDS: Record<string, string> = { f: "float", i: "int", u: "uint", c: "complex" };
const MAGIC = "\x93NUMPY";

/** The length of every header that `npyHeader` writes. */
export const NPY_HEADER_BYTES = 128;

export interface NpyHeader {
  /** NumPy's name for a numeric type, such as `float32`; otherwise the type as the file spells it. */
  type: string;
  bigEndian: boolean;
  fortranOrder: boolean;
  shape: number[];
  /** Where the values begin. */
  dataOffset: number;
}

/** What precedes little-endian values in C order in a `.npy` file. */
export function npyHeader(type: keyof typeof DESCRIPTORS, shape: readonly number[]): Uint8Array {
  const tuple = shape.length === 1 ? `${shape[0]},` : shape.join(", ");
  const fields = `{'descr': '${DESCRIPTORS[type]}', 'fortran_order': False, 'shape': (${tuple}), }`;
  const length = NPY_HEADER_BYTES - 10;
  if (fields.length >= length) throw new RangeError(`The shape (${tuple}) does not fit in a .npy header.`);
  const text = `${MAGIC}\x01\0${String.fromCharCode(length)}\0${fields.padEnd(length - 1)}\n`;
  return new Uint8Array(Buffer.from(text, "latin1"));
}

/** Reads the header from the first bytes of a `.npy` file of any version. `path` is for messages. */
export function parseNpyHeader(start: Uint8Array, path: string): NpyHeader {
  const bytes = Buffer.from(start.buffer, start.byteOffset, start.length);
  if (bytes.length < 12 || bytes.toString("latin1", 0, 6) !== MAGIC) {
    const what = bytes.toString("latin1", 0, 2) === "PK" ? "a zip archive (.npz or .pt), not" : "not";
    throw new InputError(`${path} is ${what} a .npy file. Write one array with numpy.save.`);
  }
  const [textOffset, length] = bytes[6] === 1 ? [10, bytes.readUInt16LE(8)] : [12, bytes.readUInt32LE(8)];
  const dataOffset = textOffset + length;
  const text = bytes.toString("latin1", textOffset, dataOffset);
  const descriptor = /['"]descr['"]\s*:\s*(?:['"]([^'"]*)['"]|\[)/.exec(text);
  const order = /['"]fortran_order['"]\s*:\s*(True|False)/.exec(text);
  const shape = /['"]shape['"]\s*:\s*\(([\d\s,L]*)\)/.exec(text);
  if (dataOffset > bytes.length || !descriptor || !order || !shape) {
    throw new InputError(`${path} has a damaged .npy header. Write it again with numpy.save.`);
  }
  const spelled = descriptor[1] ?? "structured";
  const numeric = /^[<>|=]?([fiuc])(\d+)$/.exec(spelled);
  return {
    type: numeric ? `${KINDS[numeric[1]!]}${8 * Number(numeric[2])}` : spelled === "|O" ? "object" : spelled,
    bigEndian: spelled.startsWith(">"),
    fortranOrder: order[1] === "True",
    shape: (shape[1]!.match(/\d+/g) ?? []).map(Number),
    dataOffset,
  };
}
