import { floatTensor, sameShape, sizeOf, type Shape } from "../../engine/graph/tensor.js";
import { isVector } from "../source-model.js";
import {
  apply,
  ConversionError,
  deferred,
  mapShapeOf,
  onnxAxis,
  type Pads,
  type LazyActivation,
} from "./lazy-activation.js";

/** Whether NCHW and TensorFlow's order put the same values in different places. */
function isReordered(shape: Shape): boolean {
  return shape.length === 3 && !isVector(shape) && shape[2] !== 1;
}

/** Reshapes in TensorFlow's order. `target` leaves out the batch, and one extent may be -1. */
export function reshape(x: LazyActivation, target: Shape): LazyActivation {
  const { graph } = x;
  const shape = target.map((extent) => (extent === -1 ? sizeOf(x.shape) / -sizeOf(target) : extent));
  const isValid = shape.length > 0 && shape.every((extent) => Number.isInteger(extent) && extent > 0);
  if (!isValid || sizeOf(shape) !== sizeOf(x.shape)) {
    throw new ConversionError(`cannot reshape [${x.shape.join(", ")}] to [${target.join(", ")}]`);
  }
  if (sameShape(shape, x.shape)) return x;
  return deferred(graph, shape, () => {
    const source = isReordered(x.shape) ? graph.node("Transpose", [x.emit()], { perm: [0, 2, 3, 1] }) : x.emit();
    const stored = shape.length === 3 && !isReordered(shape) ? [shape[2]!, shape[0]!, shape[1]!] : shape;
    const reshaped = graph.node("Reshape", [source, graph.integers([0, ...stored])]);
    return isReordered(shape) ? graph.node("Transpose", [reshaped], { perm: [0, 3, 1, 2] }) : reshaped;
  });
}

/** `axes` gives the source of each axis after the batch, counting the batch as 0. */
export function permute(x: LazyActivation, axes: readonly number[]): LazyActivation {
  const perm = [0];
  axes.forEach((source, index) => (perm[onnxAxis(x, index + 1)] = onnxAxis(x, source)));
  const shape = axes.map((source) => x.shape[source - 1]!);
  return apply("Transpose", [x], { perm }, shape);
}

export function concatenate(values: LazyActivation[], axis: number): LazyActivation {
  const first = values[0]!;
  const attributes = { axis: onnxAxis(first, axis) };
  const index = axis < 0 ? axis + first.shape.length : axis - 1;
  if (!values.every(({ shape }) => sameShape(shape.toSpliced(index, 1), first.shape.toSpliced(index, 1)))) {
    throw new ConversionError(`cannot join the shapes ${values.map(({ shape }) => shape.join("×")).join(" and ")}`);
  }
  const extent = values.reduce((sum, { shape }) => sum + shape[index]!, 0);
  return apply("Concat", values, attributes, first.shape.with(index, extent));
}

/** Adds zeros around a map; negative amounts crop it. */
export function pad(x: LazyActivation, pads: Pads): LazyActivation {
  const { graph } = x;
  const [height, width, channels] = mapShapeOf(x);
  const [top, left, bottom, right] = pads;
  const shape = [height + top + bottom, width + left + right, channels];
  if (shape.some((extent) => extent < 1)) throw new ConversionError("leaves nothing of its input");
  // ONNX Runtime merges a padding of +0 into a max pool that follows, which then ignores it. It leaves -0 alone.
  const zero = () => graph.constant(floatTensor(Float32Array.of(-0), []));
  const emit = () => graph.node("Pad", [x.emit(), graph.integers([0, 0, top, left, 0, 0, bottom, right]), zero()]);
  return deferred(graph, shape, emit, Math.min(...pads) >= 0 ? { kind: "padded", source: x, pads } : undefined);
}
