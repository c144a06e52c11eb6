// Writes a graph again with unsigned 8-bit activations and signed weights, in standard ONNX operators.
import { pruned } from "../../engine/graph/builder.js";
import { DATA_TYPE, type OnnxGraph, type OnnxNode } from "../../engine/graph/onnx.js";
import type { Shape } from "../../engine/graph/tensor.js";
import { type Observations, stepOf } from "./calibrate.js";
import { IntegerGraph } from "./integer-graph.js";
import { Pooling } from "./pooling.js";
import { isDepthwise, type Product, transposed } from "./products.js";
import { roundWeights } from "./round-weights.js";
import { smoothed } from "./smooth.js";

/** ONNX Runtime keeps these in integers, where it finds them between bytes and the next quantization. */
export const JOINS = /^(Add|Concat|MaxPool)$/;
const SCALES_BY_COLUMN_OPSET = 13;

/** `integer` are computed in integers. The other products keep their float arithmetic, and only store 8-bit weights. */
export function rewritten(
  source: OnnxGraph,
  { products, integer }: { products: readonly Product[]; integer: ReadonlySet<Product> },
  observed: Observations,
  opset: number,
): OnnxGraph {
  const graph = new IntegerGraph(observed, opset);
  const pooling = new Pooling(graph);
  // Each is written where the last of its nodes was, when all that those read is there.
  const ending = new Map(products.map((product) => [product.merged.at(-1) ?? product.node, product]));
  const replaced = new Set(products.flatMap(({ node, merged }) => [node, ...merged]));
  const convolved = new Set([...integer].flatMap(({ kind, input }) => (kind === "convolution" ? input : [])));
  const joinsBytes = ({ opType, input, output }: OnnxNode) =>
    JOINS.test(opType) &&
    output.length === 1 &&
    convolved.has(output[0]!) &&
    input.every((name) => graph.exact.has(name));
  for (const node of source.node) {
    const product = ending.get(node);
    if (product && !integer.has(product)) writeFloat(graph, product);
    else if (product) (product.kind === "matrix" ? writeMatrix : writeConvolution)(graph, product);
    else if (replaced.has(node) || pooling.replaces(node)) continue;
    else if (joinsBytes(node)) writeJoin(graph, node);
    else graph.keep(node);
  }
  const { node, initializer } = graph.unpruned().graph;
  return pruned({ ...source, node, initializer: [...source.initializer, ...initializer] });
}

function writeConvolution(graph: IntegerGraph, product: Product): void {
  const { node, input, output, weights } = product;
  const seen = graph.observed.get(input)!;
  const { values, scales, bias } = roundWeights(product, seen, isDepthwise(product) ? "whole" : "paired");
  const data = Int32Array.from(bias, (value, at) => Math.round(value / (stepOf(seen) * scales[at]!)));
  const operands = [
    ...[graph.bytesOf(input), ...graph.gridOf(input)],
    ...[graph.signed(values, weights.shape), graph.floats(scales), graph.signed(Int8Array.of(0), [])],
    ...[...graph.gridOf(output), graph.constant({ type: "int32", shape: [data.length], data })],
  ];
  const bytes = `headstart/int8/bytes/${output}`;
  graph.write("QLinearConv", operands, bytes, node.attribute);
  graph.define(output, bytes);
}

function writeMatrix(graph: IntegerGraph, given: Product): void {
  const { product, seen, factors } = smoothed(given, graph.observed.get(given.input)!);
  const { node, output, weights } = product;
  // Of two axes, ONNX Runtime would make the product and its bias a Gemm, which has no integer form.
  const isFlat = node.opType === "Gemm";
  const rows = isFlat ? graph.node("Reshape", [given.input, graph.integers([1, -1, factors.length])]) : given.input;
  const input = graph.node("Mul", [rows, graph.floats(factors)]);
  graph.observed.set(input, seen);
  const { values, scales, bias } = roundWeights(product, seen, "paired");
  const [bytes, matrix] = [
    graph.bytesOf(input),
    graph.signed(transposed(values, scales.length), weights.shape.toReversed()),
  ];
  let result;
  if (graph.opset >= SCALES_BY_COLUMN_OPSET) {
    // ONNX Runtime makes one operator of these three.
    const right = graph.node(
      "DequantizeLinear",
      [matrix, graph.floats(scales), graph.signed(new Int8Array(scales.length))],
      { axis: 1 },
    );
    result = graph.node("MatMul", [graph.node("DequantizeLinear", [bytes, ...graph.gridOf(input)]), right]);
  } else {
    const sums = graph.node("Cast", [graph.node("MatMulInteger", [bytes, matrix, graph.gridOf(input)[1]])], {
      to: DATA_TYPE.float32,
    });
    result = graph.node("Mul", [sums, graph.floats(scales.map((scale) => scale * stepOf(seen)))]);
  }
  if (!isFlat) return graph.write("Add", [result, graph.floats(bias)], output);
  graph.write("Reshape", [graph.node("Add", [result, graph.floats(bias)]), graph.integers([-1, bias.length])], output);
}

function writeJoin(graph: IntegerGraph, node: OnnxNode): void {
  const [output, floats] = [node.output[0]!, `headstart/int8/floats/${node.output[0]}`];
  graph.keep({ ...node, output: [floats] });
  graph.define(output, graph.node("QuantizeLinear", [floats, ...graph.gridOf(output)]));
}

/** ONNX Runtime widens these weights once, as it loads the model. */
function writeFloat(graph: IntegerGraph, product: Product): void {
  const { kind, node, merged, input, output, weights } = product;
  const { values, scales, bias } = roundWeights(product, graph.observed.get(input)!, "whole");
  const widened = (data: Int8Array, shape: Shape, ofScales: Shape) =>
    graph.node("Mul", [
      graph.node("Cast", [graph.signed(data, shape)], { to: DATA_TYPE.float32 }),
      graph.floats(scales, ofScales),
    ]);
  if (kind === "matrix") {
    const matrix = widened(transposed(values, scales.length), weights.shape.toReversed(), [scales.length]);
    return graph.write("Add", [graph.node("MatMul", [input, matrix]), graph.floats(bias)], output);
  }
  const rectifiers = merged.filter(({ opType }) => opType !== "BatchNormalization");
  const kernel = widened(values, weights.shape, [scales.length, 1, 1, 1]);
  graph.write("Conv", [input, kernel, graph.floats(bias)], rectifiers[0]?.input[0] ?? output, node.attribute);
  graph.keep(...rectifiers);
}
