import type { Shape } from "../../engine/graph/tensor.js";
import { affine } from "./arithmetic.js";
import { reshape } from "./layout.js";
import { apply, channelsOf, mapShapeOf, type LazyActivation } from "./lazy-activation.js";
import { placeWindow, withoutPadding, type Sliding } from "./window.js";

export type Pooling = "Average" | "Max";

export function globalPool(kind: Pooling, x: LazyActivation, keepsAxes: boolean): LazyActivation {
  const [, , channels] = mapShapeOf(x);
  const { origin } = x;
  if (kind === "Average" && origin?.kind === "affine") {
    return affine(globalPool(kind, origin.source, keepsAxes), origin.scale, origin.shift);
  }
  const pooled = apply(`Global${kind}Pool`, [x], {}, [1, 1, channels]);
  return keepsAxes ? pooled : reshape(pooled, [channels]);
}

/** `savedShape` is the input's shape at the model's own image size: a window that covers it all stays global. */
export function pool(
  kind: Pooling,
  x: LazyActivation,
  kernel: number[],
  sliding: Sliding,
  savedShape: Shape,
): LazyActivation {
  const isGlobal = sliding.padding === "valid" && kernel.every((extent, axis) => extent === savedShape[axis]);
  if (isGlobal) return globalPool(kind, x, true);
  const placed = placeWindow(x, kernel, sliding);
  const unpadded = withoutPadding(x, placed.pads);
  // A pool ignores its own padding, which equals zeros only for a maximum over values that are never negative.
  const canMerge =
    kind === "Max" &&
    unpadded.source.origin?.kind === "nonNegative" &&
    unpadded.pads.every((amount, side) => amount < kernel[side % 2]!);
  const { source, pads } = canMerge ? unpadded : { source: x, pads: placed.pads };
  const attributes = { kernel_shape: kernel, strides: sliding.strides, pads };
  return apply(`${kind}Pool`, [source], attributes, [...placed.size, channelsOf(x)]);
}
