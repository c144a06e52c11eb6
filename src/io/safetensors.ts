import * as z from "zod";
import { InputError } from "../errors.js";
import { bufferOf, bytesOf, floatsOf } from "./bytes.js";
import { fromFloat16 } from "./float16.js";

type FloatTensors = Record<string, { shape: readonly number[]; data: Float32Array }>;

const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(z.int().min(0)),
  data_offsets: z.tuple([z.int().min(0), z.int().min(0)]),
});

/** The safetensors format: the header's length in 8 bytes, a JSON header, then the tensors in order. */
export function encodeSafetensors(tensors: FloatTensors, metadata?: Record<string, string>): Uint8Array {
  const header: Record<string, unknown> = metadata ? { __metadata__: metadata } : {};
  let offset = 0;
  for (const [name, { shape, data }] of Object.entries(tensors)) {
    header[name] = { dtype: "F32", shape, data_offsets: [offset, (offset += data.byteLength)] };
  }
  const text = Buffer.from(JSON.stringify(header));
  const padding = Buffer.alloc(-text.length & 7, " ");
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(text.length + padding.length));
  return Buffer.concat([length, text, padding, ...Object.values(tensors).map(({ data }) => bytesOf(data))]);
}

export interface StoredTensor {
  dtype: string;
  shape: readonly number[];
  /** As float32: a view of the file where it can be. Undefined for a type that is no float. */
  floats(this: void): Float32Array | undefined;
}

const halvesOf = (bytes: Uint8Array) => new Uint16Array(new Uint8Array(bytes).buffer);
const FLOATS = new Map<string, [bytes: number, decode: (bytes: Uint8Array) => Float32Array]>([
  ["F32", [4, floatsOf]],
  ["F16", [2, (bytes) => fromFloat16(halvesOf(bytes))]],
  ["BF16", [2, (bytes) => new Float32Array(new Uint32Array(halvesOf(bytes)).map((half) => half << 16).buffer)]],
  ["F64", [8, (bytes) => new Float32Array(new Float64Array(new Uint8Array(bytes).buffer))]],
]);

/** Reads a file of floats. Throws on anything cut short. */
export function decodeSafetensors(bytes: Uint8Array): { tensors: FloatTensors; metadata: Record<string, string> } {
  const { tensors, metadata } = storedTensors(bytes);
  const entries = [...tensors].map(([name, { dtype, shape, floats }]) => {
    const data = floats();
    if (!data) throw new InputError(`"${name}" is ${dtype}, and not floats`);
    return [name, { shape, data }] as const;
  });
  return { tensors: Object.fromEntries(entries), metadata };
}

/** The tensors of any type, of which none is decoded until it is asked for. */
export function storedTensors(bytes: Uint8Array): {
  tensors: Map<string, StoredTensor>;
  metadata: Record<string, string>;
} {
  try {
    return parse(bytes);
  } catch (error) {
    throw error instanceof InputError ? error : new InputError("its safetensors header is damaged");
  }
}

function parse(bytes: Uint8Array) {
  const buffer = bufferOf(bytes);
  const dataStart = buffer.length < 8 ? Infinity : 8 + Number(buffer.readBigUInt64LE(0));
  if (dataStart > buffer.length) throw new InputError("it is not a complete safetensors file");
  const { __metadata__, ...entries } = JSON.parse(buffer.toString("utf8", 8, dataStart)) as Record<string, unknown>;
  const tensors = Object.entries(entries).map(([name, entry]): [string, StoredTensor] => {
    const {
      dtype,
      shape,
      data_offsets: [start, end],
    } = entrySchema.parse(entry);
    const data = bytes.subarray(dataStart + start, dataStart + end);
    if (data.length !== end - start) throw new InputError(`"${name}" is cut short`);
    const [width, decode] = FLOATS.get(dtype) ?? [];
    if (width && data.length !== shape.reduce((size, extent) => size * extent, width))
      throw new InputError(`"${name}" has ${data.length} bytes, which is not its shape of ${shape.join("×")}`);
    return [name, { dtype, shape, floats: () => decode?.(data) }];
  });
  return { tensors: new Map(tensors), metadata: z.record(z.string(), z.string()).parse(__metadata__ ?? {}) };
}
