// Each of these fills at most `length` bytes, whatever the damage.
import { inflateSync } from "node:zlib";

type Decompress = (packed: Uint8Array, length: number) => Uint8Array;

const LZW = { clear: 256, end: 257, codes: 4096 };

/** A code stands for a stretch of what has been written already, so the table holds only places. */
const lzw: Decompress = (packed, length) => {
  const [out, starts, lengths] = [new Uint8Array(length), new Int32Array(LZW.codes), new Int32Array(LZW.codes)];
  for (let [bit, filled, next, last] = [0, 0, LZW.end + 1, 0]; ;) {
    // TIFF widens its codes one early.
    const width = Math.min(12, 32 - Math.clz32(next + 1));
    if (filled === length || bit + width > 8 * packed.length) return out.subarray(0, filled);
    const window = (packed[bit >> 3]! << 16) | ((packed[(bit >> 3) + 1] ?? 0) << 8) | (packed[(bit >> 3) + 2] ?? 0);
    const code = (window >> (24 - width - (bit & 7))) & ((1 << width) - 1);
    bit += width;
    if (code === LZW.clear) {
      [next, last] = [LZW.end + 1, 0];
      continue;
    }
    if (last > 0 && next < LZW.codes) {
      starts[next] = filled - last;
      lengths[next++] = last + 1;
    }
    if (code === LZW.end || code >= next) return out.subarray(0, filled);
    last = code < LZW.clear ? 1 : Math.min(lengths[code]!, length - filled);
    for (let at = 0; at < last; at++) out[filled++] = code < LZW.clear ? code : out[starts[code]! + at]!;
  }
};

const packBits: Decompress = (packed, length) => {
  const out = new Uint8Array(length);
  let filled = 0;
  for (let at = 0; at < packed.length && filled < length;) {
    const count = packed[at++]!;
    const run =
      count < 128
        ? packed.subarray(at, (at += count + 1))
        : count > 128
          ? new Uint8Array(257 - count).fill(packed[at++]!)
          : [];
    for (const byte of run) out[filled++] = byte;
  }
  return out.subarray(0, filled);
};

const deflate: Decompress = (packed, length) => inflateSync(packed, { maxOutputLength: length });

/** By TIFF's number for the compression. */
export const DECOMPRESSORS: Record<number, Decompress> = {
  1: (packed) => packed,
  5: lzw,
  8: deflate,
  32773: packBits,
  32946: deflate,
};
