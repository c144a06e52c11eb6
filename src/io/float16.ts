const float = new Float32Array(1);
const floatBits = new Uint32Array(float.buffer);

let decoded: Float32Array | undefined;

function decodeOne(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0) return sign * fraction * 2 ** -24;
  if (exponent === 0x1f) return fraction ? NaN : sign * Infinity;
  return sign * (1024 + fraction) * 2 ** (exponent - 25);
}

function encodeOne(value: number): number {
  float[0] = value;
  const sign = (floatBits[0]! >>> 16) & 0x8000;
  const magnitude = floatBits[0]! & 0x7fffffff;
  if (magnitude > 0x7f800000) return 0x7e00;
  if (magnitude >= 0x477ff000) return sign | 0x7c00;
  if (magnitude < 0x38800000) {
    // Adding 0.5 makes the float32 adder round to the spacing of float16's subnormals.
    float[0] = Math.abs(value) + 0.5;
    return sign | (floatBits[0]! - 0x3f000000);
  }
  const tieToEven = (magnitude >>> 13) & 1;
  return sign | ((magnitude - 0x38000000 + 0xfff + tieToEven) >>> 13);
}

/** IEEE 754 half-precision bit patterns as float32 values. */
export function fromFloat16(bits: Uint16Array): Float32Array {
  const table = (decoded ??= Float32Array.from({ length: 0x10000 }, (_, pattern) => decodeOne(pattern)));
  const values = new Float32Array(bits.length);
  for (let i = 0; i < bits.length; i++) values[i] = table[bits[i]!]!;
  return values;
}

/** The nearest half-precision bit patterns, ties to even. */
export function toFloat16(values: Float32Array): Uint16Array {
  const bits = new Uint16Array(values.length);
  for (let i = 0; i < values.length; i++) bits[i] = encodeOne(values[i]!);
  return bits;
}
