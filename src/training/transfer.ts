import { lengthOf, slice } from "../engine/layout.js";
import { bytesOf, floatsOf } from "../io/bytes.js";
import { fromFloat16, toFloat16 } from "../io/float16.js";
import type { Recipe } from "./recipe.js";

// Each tensor is scaled to peak just under float16's largest number, which keeps small values from rounding to 0.
const FLOAT16_PEAK = 2 ** 15;

/** The shared part of a state, as it travels. As float16 it is one float32 scale a tensor, then the values. */
export function encodeShared({ options, shared }: Recipe, vector: Float32Array): Uint8Array {
  if (options.transfer === "float32") return bytesOf(vector);
  const bytes = new Uint8Array(4 * shared.length + 2 * vector.length);
  const scales = new Float32Array(bytes.buffer, 0, shared.length);
  const halves = new Uint16Array(bytes.buffer, scales.byteLength);
  shared.forEach((segment, index) => {
    const values = slice(vector, segment).slice();
    let peak = 2 ** -100;
    for (let i = 0; i < values.length; i++) peak = Math.max(peak, Math.abs(values[i]!));
    const scale = (scales[index] = Math.fround(peak / FLOAT16_PEAK));
    for (let i = 0; i < values.length; i++) values[i]! /= scale;
    halves.set(toFloat16(values), segment.offset);
  });
  return bytes;
}

export function decodeShared({ options, shared }: Recipe, bytes: Uint8Array): Float32Array {
  const length = lengthOf(shared);
  const expected = options.transfer === "float32" ? 4 * length : 4 * shared.length + 2 * length;
  if (bytes.length !== expected) throw new Error(`a state of ${bytes.length} bytes came, not ${expected}`);
  if (options.transfer === "float32") return floatsOf(bytes);
  const { buffer } = new Uint8Array(bytes);
  const scales = new Float32Array(buffer, 0, shared.length);
  const vector = fromFloat16(new Uint16Array(buffer, scales.byteLength));
  shared.forEach((segment, index) => {
    const values = slice(vector, segment);
    for (let i = 0; i < values.length; i++) values[i]! *= scales[index]!;
  });
  return vector;
}

/** In float16 a replica sends the change in its weights: the weights themselves would round small steps away. */
export function sendsChange({ options, exchange }: Recipe): boolean {
  return options.transfer === "float16" && exchange === "state";
}
