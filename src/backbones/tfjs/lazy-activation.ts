import type { Attributes, GraphBuilder } from "../../engine/graph/builder.js";
import type { Shape } from "../../engine/graph/tensor.js";
import type { Activation } from "../source-model.js";

/** Top, left, bottom and right, the order of ONNX. */
export type Pads = readonly [number, number, number, number];

/** How a value was made, where the next operation can merge with that step. */
export type Origin =
  /** A convolution or dense layer: `followedBy` is the same layer with y · scale + shift in its weights. */
  | { kind: "weights"; followedBy(scale: number[], shift: number[]): LazyActivation }
  | { kind: "affine"; source: LazyActivation; scale: number[]; shift: number[] }
  | { kind: "padded"; source: LazyActivation; pads: Pads }
  | { kind: "nonNegative" };

/** An activation of a TF.js model. Nothing is added to the graph until it is emitted, so merged steps cost nothing. */
export interface LazyActivation extends Activation {
  graph: GraphBuilder;
  origin?: Origin | undefined;
}

/** A layer that cannot be converted. The message continues a sentence that begins with the layer's name. */
export class ConversionError extends Error {}

export function deferred(graph: GraphBuilder, shape: Shape, emit: () => string, origin?: Origin): LazyActivation {
  let name: string | undefined;
  return { graph, shape, origin, emit: () => (name ??= emit()) };
}

/** One ONNX node over values; by default it keeps the first one's shape. */
export function apply(
  operator: string,
  inputs: LazyActivation[],
  attributes: Attributes = {},
  shape = inputs[0]!.shape,
): LazyActivation {
  const { graph } = inputs[0]!;
  const emitted = () => inputs.map((input) => input.emit());
  return deferred(graph, shape, () => graph.node(operator, emitted(), attributes));
}

/** The value for several readers: merging into its weights would compute the layer once for each. */
export function shared(value: LazyActivation): LazyActivation {
  return value.origin?.kind === "weights" ? { ...value, origin: undefined } : value;
}

export function channelsOf({ shape }: LazyActivation): number {
  return shape.at(-1)!;
}

export function mapShapeOf({ shape }: LazyActivation): [height: number, width: number, channels: number] {
  if (shape.length !== 3) throw new ConversionError(`needs a feature map, but gets the shape [${shape.join(", ")}]`);
  return shape as [number, number, number];
}

/** The ONNX axis of a TensorFlow axis. Both count the batch; the latter may be negative. */
export function onnxAxis({ shape }: LazyActivation, axis: number): number {
  const positive = axis < 0 ? axis + shape.length + 1 : axis;
  if (!(positive >= 1 && positive <= shape.length)) throw new ConversionError(`works on the unsupported axis ${axis}`);
  return shape.length === 3 ? [0, 2, 3, 1][positive]! : positive;
}
