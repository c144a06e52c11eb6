import { ConversionError, mapShapeOf, type Pads, type LazyActivation } from "./lazy-activation.js";

/** How a kernel slides over a map. Lists are [vertical, horizontal]. */
export interface Sliding {
  strides: number[];
  dilations?: number[];
  padding: "same" | "valid" | Pads;
}

/** The explicit padding that TensorFlow would apply, and the size that comes out. */
export function placeWindow(
  x: LazyActivation,
  kernel: readonly number[],
  sliding: Sliding,
): { pads: Pads; size: number[] } {
  const { strides, dilations = [1, 1], padding } = sliding;
  const input = mapShapeOf(x);
  const [rows, columns] = [0, 1].map((axis) => {
    const [extent, stride] = [input[axis]!, strides[axis]!];
    const reach = (kernel[axis]! - 1) * dilations[axis]! + 1;
    const missing = padding === "same" ? Math.max(0, (Math.ceil(extent / stride) - 1) * stride + reach - extent) : 0;
    const [before, after] =
      typeof padding === "string"
        ? [Math.floor(missing / 2), Math.ceil(missing / 2)]
        : [padding[axis]!, padding[axis + 2]!];
    const size = Math.floor((extent + before + after - reach) / stride) + 1;
    if (size >= 1 && Number.isFinite(size)) return { before, after, size };
    throw new ConversionError(`gets a ${input[0]}×${input[1]} map, too small for its ${kernel.join("×")} window`);
  });
  return { pads: [rows!.before, columns!.before, rows!.after, columns!.after], size: [rows!.size, columns!.size] };
}

/** The map before an explicit zero padding, with that padding added to `pads`. */
export function withoutPadding(x: LazyActivation, pads: Pads): { source: LazyActivation; pads: readonly number[] } {
  const { origin } = x;
  if (origin?.kind !== "padded") return { source: x, pads };
  return { source: origin.source, pads: pads.map((amount, side) => amount + origin.pads[side]!) };
}
