import type { Attributes, GraphBuilder } from "./builder.js";
import { type ElementType, floatTensor, type Shape, type TensorSpec } from "./tensor.js";

/** Stands in a shape for a batch size that is chosen at run time. Only inference graphs use it. */
export const ANY_BATCH = -1;

/** A tensor in a graph under construction, with what is needed to differentiate it. */
export interface Value extends TensorSpec {
  readonly graph: GraphBuilder;
  readonly name: string;
  readonly origin?: Origin;
  /** Of a bare node: what it is computed from, so that a gradient which ends here can be refused. */
  readonly reads?: readonly Value[];
  /** Set where the value is a matrix held in strips of rows. */
  readonly strips?: readonly Value[];
  /** Set where the value is a product of two matrices, so that a sum with it can be one `Gemm`. */
  readonly product?: { left: Value; right: Value; transposeLeft: boolean; transposeRight: boolean };
}

export interface Origin {
  inputs: readonly Value[];
  /** The gradient of each input, given that of the value. Nodes that nothing uses are pruned, so build them all. */
  backward(gradient: Value): Value[];
  /** Multiplications and additions of the forward pass, where they are many. */
  flops?: number;
}

export function input(graph: GraphBuilder, name: string, { type, shape }: TensorSpec): Value {
  graph.input(name, type, dimensionsOf(shape));
  return { graph, name, type, shape };
}

export function output(name: string, value: Value): void {
  value.graph.output(name, value.name, value.type, dimensionsOf(value.shape));
}

export function constant(graph: GraphBuilder, data: Float32Array, shape: Shape = [data.length]): Value {
  return { graph, name: graph.constant(floatTensor(data, shape)), type: "float32", shape };
}

export function scalar(graph: GraphBuilder, number: number): Value {
  return { graph, name: graph.scalar(number), type: "float32", shape: [] };
}

/** One ONNX node, which has no gradient until `withGradient` gives it one. Strings among the inputs name constants of the graph. */
export function node(
  opType: string,
  inputs: readonly [Value, ...(Value | string)[]],
  result: { shape?: Shape; type?: ElementType; attributes?: Attributes } = {},
): Value {
  const { graph, shape, type } = inputs[0];
  const names = inputs.map((item) => (typeof item === "string" ? item : item.name));
  const name = graph.node(opType, names, result.attributes);
  const reads = inputs.filter((item) => typeof item !== "string");
  return { graph, name, type: result.type ?? type, shape: result.shape ?? shape, reads };
}

export function withGradient(value: Value, origin: Origin): Value {
  return { ...value, origin };
}

/** The same tensor without its history: gradients stop here. */
export function detached({ graph, name, type, shape }: Value): Value {
  return { graph, name, type, shape };
}

function dimensionsOf(shape: Shape): (number | string)[] {
  return shape.map((extent) => (extent === ANY_BATCH ? "batch" : extent));
}
