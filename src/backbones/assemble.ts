import { type Dimension, GraphBuilder, pruned, valueInfo } from "../engine/graph/builder.js";
import { DATA_TYPE, type OnnxGraph } from "../engine/graph/onnx.js";
import { floatTensor, type Shape, type Size } from "../engine/graph/tensor.js";
import { PIXELS } from "./backbone.js";
import { encodeLargeModel } from "./encode.js";
import type { Preprocessing } from "./preprocessing.js";
import { type Activation, type ImageInput, isVector, type Trace } from "./source-model.js";

// Only operators whose form is the same from opset 7 on are used here: the source model keeps its own opset.

export interface Output {
  name: string;
  value: string;
  shape: Shape;
  type?: "float16";
}

/** ITU-R BT.601 weights of red, green and blue, for models that take grey images. */
const LUMA = [0.299, 0.587, 0.114];

/** The activations, each averaged over its positions, side by side. */
export function pooledFeatures(graph: GraphBuilder, activations: Activation[]): Omit<Output, "name"> {
  const vectors = activations.map((activation) => meanOf(graph, activation.emit(), activation.shape));
  return sideBySide(graph, vectors, activations);
}

/** Each channel's mean over the positions of a value. */
export function meanOf(graph: GraphBuilder, value: string, shape: Shape): string {
  if (shape.length === 1) return value;
  if (isVector(shape)) return graph.node("Flatten", [value], { axis: 1 });
  const channelsFirst = shape.length === 2 ? graph.node("Transpose", [value], { perm: [0, 2, 1] }) : value;
  return graph.node("Flatten", [graph.node("GlobalAveragePool", [channelsFirst])], { axis: 1 });
}

/** Joins vectors that together have a value for every channel of the activations. */
export function sideBySide(graph: GraphBuilder, vectors: string[], activations: Activation[]): Omit<Output, "name"> {
  return {
    value: vectors.length === 1 ? vectors[0]! : graph.node("Concat", vectors, { axis: 1 }),
    shape: [activations.reduce((sum, { shape }) => sum + shape.at(-1)!, 0)],
  };
}

/** The finished file: pixels, normalization, the traced model, and the outputs. */
export function assemble(
  trace: Trace,
  parts: { size: Size; preprocessing: Preprocessing; batch: Dimension; outputs: Output[] },
): Uint8Array {
  const { size, preprocessing, batch, outputs } = parts;
  const ends = new GraphBuilder();
  for (const { name, value, shape, type } of outputs) ends.output(name, value, type ?? "float32", [batch, ...shape]);
  const [model, back] = [trace.model(), ends.model().graph];
  const front = normalization(trace.input, preprocessing);
  const graph = pruned({
    ...model.graph,
    input: [valueInfo(PIXELS, "uint8", [batch, size.height, size.width, 3])],
    node: [...front.node, ...model.graph.node, ...back.node],
    output: back.output,
    initializer: [...front.initializer, ...model.graph.initializer],
  });
  return encodeLargeModel({ ...model, graph });
}

function normalization(input: ImageInput, { mean, std, isBgr }: Preprocessing): OnnxGraph {
  const graph = new GraphBuilder("headstart/pixels/");
  const perChannel = (values: number[]) =>
    graph.constant(floatTensor(Float32Array.from(values), [1, values.length, 1, 1]));
  // Reordered while the pixels are still bytes, and so that the arithmetic runs along whole planes.
  let value = graph.node("Transpose", [PIXELS], { perm: [0, 3, 1, 2] });
  if (isBgr) value = graph.node("Gather", [value, graph.integers([2, 1, 0])], { axis: 1 });
  value = graph.node("Cast", [value], { to: DATA_TYPE.float32 });
  if (mean.some((item) => item !== 0)) value = graph.node("Sub", [value, perChannel(mean)]);
  if (std.some((item) => item !== 1)) value = graph.node("Mul", [value, perChannel(std.map((item) => 1 / item))]);
  if (input.channels === 1) value = graph.node("Conv", [value, perChannel(isBgr ? LUMA.toReversed() : LUMA)]);
  if (input.isChannelsLast) value = graph.node("Transpose", [value], { perm: [0, 2, 3, 1] });
  if (input.dataType !== DATA_TYPE.float32) value = graph.node("Cast", [value], { to: input.dataType });
  graph.output(input.name, value, "float32");
  return graph.model().graph;
}
