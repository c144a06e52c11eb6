export type Shape = readonly number[];

/** Of an image, in pixels. */
export type Size = { width: number; height: number };

export const ARRAY_OF = {
  float32: Float32Array,
  uint8: Uint8Array,
  int8: Int8Array,
  uint16: Uint16Array,
  float16: Uint16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  bool: Uint8Array,
} as const;

export type ElementType = keyof typeof ARRAY_OF;
export type TensorData = Float32Array | Uint8Array | Int8Array | Uint16Array | Int32Array | BigInt64Array;

export interface TensorSpec {
  type: ElementType;
  shape: Shape;
}

export interface Tensor<Data extends TensorData = TensorData> extends TensorSpec {
  data: Data;
}

export function sizeOf(shape: Shape): number {
  return shape.reduce((size, extent) => size * extent, 1);
}

export function byteLengthOf({ type, shape }: TensorSpec): number {
  return sizeOf(shape) * ARRAY_OF[type].BYTES_PER_ELEMENT;
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((extent, axis) => extent === b[axis]);
}

export function floatTensor(data: Float32Array, shape: Shape = [data.length]): Tensor<Float32Array> {
  return { type: "float32", shape, data };
}

/** The bytes as elements of a type; a copy only where they are not aligned. */
export function elementsOf(type: ElementType, bytes: Uint8Array): TensorData {
  const width = ARRAY_OF[type].BYTES_PER_ELEMENT;
  const aligned = bytes.byteOffset % width === 0 ? bytes : new Uint8Array(bytes);
  return new ARRAY_OF[type](aligned.buffer as ArrayBuffer, aligned.byteOffset, aligned.byteLength / width);
}
