// PyTorch's bicubic interpolation, by which a transformer's position embeddings are brought to another image size.
import type { Size } from "../../engine/graph/tensor.js";

/** Keys' cubic kernel. */
function cubic(distance: number, a: number): number {
  const x = Math.abs(distance);
  return x < 1 ? ((a + 2) * x - (a + 3)) * x * x + 1 : x < 2 ? a * (((x - 5) * x + 8) * x - 4) : 0;
}

/** The share of each source position in one target position. With `antialias` it follows Pillow, in the kernel too. */
function sharesOf(target: number, from: number, to: number, antialias: boolean): Float64Array {
  const [shares, centre] = [new Float64Array(from), ((target + 0.5) * from) / to - 0.5];
  if (antialias) {
    const raw = shares.map((_, at) => cubic((at - centre) / Math.max(1, from / to), -0.5));
    const total = raw.reduce((sum, share) => sum + share);
    return raw.map((share) => share / total);
  }
  for (let at = Math.floor(centre) - 1; at <= Math.floor(centre) + 2; at++)
    shares[Math.max(0, Math.min(from - 1, at))]! += cubic(at - centre, -0.75);
  return shares;
}

/** Resizes [outer, from, inner] along its middle axis. */
function along(values: Float32Array, outer: number, from: number, to: number, antialias: boolean): Float32Array {
  const inner = values.length / outer / from;
  const result = new Float32Array(outer * to * inner);
  for (let target = 0; target < to; target++) {
    for (const [source, share] of sharesOf(target, from, to, antialias).entries()) {
      for (let line = 0; share !== 0 && line < outer; line++) {
        const [read, written] = [(line * from + source) * inner, (line * to + target) * inner];
        for (let at = 0; at < inner; at++) result[written + at]! += share * values[read + at]!;
      }
    }
  }
  return result;
}

/** `grid` is [height, width, channels]. */
export function resizeGrid(grid: Float32Array, from: Size, to: Size, antialias: boolean): Float32Array {
  return along(along(grid, from.height, from.width, to.width, antialias), 1, from.height, to.height, antialias);
}
