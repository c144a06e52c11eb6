import type { Shape } from "../../engine/graph/tensor.js";
import type { Role } from "../source-model.js";
import { activate, activationRole, isActivation, leakyRelu, parametricRelu } from "./activations.js";
import { arithmetic, batchNorm, clip, isConstant, type Arithmetic, type Operand } from "./arithmetic.js";
import { convolve, convolveDepthwise, dense } from "./convolution.js";
import { foldConstants } from "./graph-constants.js";
import { flagOf, numberOf, numbersOf, textOf, textsOf, type GraphNode } from "./graph-node.js";
import { concatenate, pad, permute, reshape } from "./layout.js";
import { globalPool, pool, type Pooling } from "./pooling.js";
import { apply, ConversionError, onnxAxis, type Pads, type LazyActivation } from "./lazy-activation.js";
import { floatsIn, type Constant } from "./weights.js";
import type { Sliding } from "./window.js";

interface Call {
  node: GraphNode;
  operands: Operand[];
  savedShape: Shape;
}

type Converter = (call: Call) => Operand;

/** Stands for the batch in the result of a Shape node. */
const ANY_BATCH = -1;

function valueAt({ operands }: Call, index = 0): LazyActivation {
  const operand = operands[index];
  if (operand && !isConstant(operand)) return operand;
  throw new ConversionError(`has a constant as operand ${index + 1}, which is not supported`);
}

function constantAt({ operands }: Call, index: number): Constant {
  const operand = operands[index];
  if (operand && isConstant(operand)) return operand;
  throw new ConversionError(`needs a constant as operand ${index + 1}`);
}

const listAt = (call: Call, index: number) => [...constantAt(call, index).data];

/** From TensorFlow's list of (before, after) for each NHWC axis. */
function spatialPads(amounts: number[]): Pads {
  if (amounts.length !== 8 || [0, 1, 6, 7].some((at) => amounts[at] !== 0)) {
    throw new ConversionError("pads more than height and width, which is not supported");
  }
  return [amounts[2]!, amounts[4]!, amounts[3]!, amounts[5]!];
}

function sliding({ node }: Call): Sliding {
  const spatial = (key: string) => [1, 2].map((axis) => numbersOf(node, key)[axis] ?? 1);
  const kind = textOf(node, "padding")?.toLowerCase();
  const padding = kind === "same" || kind === "valid" ? kind : spatialPads(numbersOf(node, "explicit_paddings"));
  return { strides: spatial("strides"), dilations: spatial("dilations"), padding };
}

function fused(product: (call: Call) => LazyActivation): Converter {
  return (call) => {
    let next = 2;
    return textsOf(call.node, "fused_ops").reduce((y, step) => {
      if (step === "BiasAdd" || step === "Add") return arithmetic("Add", y, call.operands[next++]!);
      if (step === "Prelu") return parametricRelu(y, constantAt(call, next++));
      if (step === "LeakyRelu") return leakyRelu(y, numberOf(call.node, "leakyrelu_alpha", 0.2));
      return activate(y, step);
    }, product(call));
  };
}

function matMul(call: Call): LazyActivation {
  if (flagOf(call.node, "transpose_a")) throw new ConversionError("transposes its input, which is not supported");
  const kernel = constantAt(call, 1);
  if (!flagOf(call.node, "transpose_b")) return dense(valueAt(call), kernel);
  const [outputs = 0, inputs = 0] = kernel.shape;
  const data = floatsIn(kernel).map((_, at, saved) => saved[(at % outputs) * inputs + Math.floor(at / outputs)]!);
  return dense(valueAt(call), { shape: [inputs, outputs], data });
}

function reduced(kind: Pooling): Converter {
  return (call) => {
    const x = valueAt(call);
    const axes = listAt(call, 1).map((axis) => onnxAxis(x, axis));
    if (axes.sort().join() !== "2,3") throw new ConversionError("is supported only over height and width");
    return globalPool(kind, x, flagOf(call.node, "keep_dims"));
  };
}

const pooled = (kind: Pooling) => (call: Call) =>
  pool(kind, valueAt(call), numbersOf(call.node, "ksize").slice(1, 3), sliding(call), call.savedShape);
const binary = (operator: Arithmetic) => (call: Call) => arithmetic(operator, call.operands[0]!, call.operands[1]!);
const unary = (operator: string) => (call: Call) => apply(operator, [valueAt(call)]);
const convolution = fused((call) => convolve(valueAt(call), constantAt(call, 1), sliding(call)));
const depthwise = fused((call) => convolveDepthwise(valueAt(call), constantAt(call, 1), sliding(call)));

/** Each row: the operators, their role, and how they are converted. */
const TABLE: [string, Role, Converter][] = [
  ["Conv2D _FusedConv2D", "convolution", convolution],
  ["DepthwiseConv2dNative DepthwiseConv2d FusedDepthwiseConv2dNative", "convolution", depthwise],
  ["MatMul _FusedMatMul", "dense", fused(matMul)],
  ["Identity StopGradient Snapshot PlaceholderWithDefault", "identity", valueAt],
  ["Add AddV2 BiasAdd", "bias", binary("Add")],
  ["Sub", "other", binary("Sub")],
  ["Mul", "other", binary("Mul")],
  ["RealDiv Div", "other", binary("Div")],
  ["Maximum", "rectifier", binary("Max")],
  ["Minimum", "other", binary("Min")],
  ["AddN", "other", ({ operands }) => operands.reduce((a, b) => arithmetic("Add", a, b))],
  ["Sqrt", "other", unary("Sqrt")],
  ["Erf", "other", unary("Erf")],
  ["Neg", "other", unary("Neg")],
  ["LeakyRelu", "rectifier", (call) => leakyRelu(valueAt(call), numberOf(call.node, "alpha", 0.2))],
  ["Prelu", "rectifier", (call) => parametricRelu(valueAt(call), constantAt(call, 1))],
  ["ClipByValue", "rectifier", (call) => clip(valueAt(call), listAt(call, 1)[0]!, listAt(call, 2)[0]!)],
  ["MaxPool", "pool", pooled("Max")],
  ["AvgPool", "pool", pooled("Average")],
  ["Max", "pool", reduced("Max")],
  ["Mean", "pool", reduced("Average")],
  ["Pad", "padding", (call) => pad(valueAt(call), spatialPads(listAt(call, 1)))],
  ["Transpose", "other", (call) => permute(valueAt(call), listAt(call, 1).slice(1))],
  ["Shape", "other", (call) => shapeConstant([ANY_BATCH, ...valueAt(call).shape])],
  // The first extent is taken as the batch, even where it was saved as 1; `reshape` checks that the rest fits.
  ["Reshape", "reshape", (call) => reshape(valueAt(call), listAt(call, 1).slice(1))],
  ["Squeeze", "reshape", squeeze],
  ["ExpandDims", "reshape", expandDims],
  ["ConcatV2", "other", concat],
  ["Cast", "identity", cast],
  ["FusedBatchNorm FusedBatchNormV2 FusedBatchNormV3", "other", fusedBatchNorm],
];

const OPERATORS = new Map(
  TABLE.flatMap(([names, role, convert]) => names.split(" ").map((name) => [name, { role, convert }] as const)),
);

function shapeConstant(extents: number[]): Constant {
  return { shape: [extents.length], data: Int32Array.from(extents) };
}

function squeeze(call: Call): LazyActivation {
  const x = valueAt(call);
  const axes = numbersOf(call.node, "squeeze_dims").map((axis) => (axis < 0 ? axis + x.shape.length + 1 : axis));
  const kept = x.shape.filter((extent, index) => (axes.length > 0 ? !axes.includes(index + 1) : extent !== 1));
  return reshape(x, kept);
}

function expandDims(call: Call): LazyActivation {
  const [x, axis] = [valueAt(call), listAt(call, 1)[0]!];
  if (axis === 0) throw new ConversionError("adds an axis before the batch, which is not supported");
  return reshape(x, x.shape.toSpliced(axis < 0 ? axis + x.shape.length + 1 : axis - 1, 0, 1));
}

function concat(call: Call): LazyActivation {
  const values = call.operands.slice(0, -1).map((_, index) => valueAt(call, index));
  return concatenate(values, listAt(call, values.length)[0]!);
}

function cast(call: Call): LazyActivation {
  const type = call.node.attr?.DstT?.type;
  if (type === "DT_FLOAT" || type === 1) return valueAt(call);
  throw new ConversionError(`casts to ${type}, which is not supported`);
}

function fusedBatchNorm(call: Call): LazyActivation {
  const [gamma, beta, mean, variance] = [1, 2, 3, 4].map((index) => constantAt(call, index));
  const epsilon = numberOf(call.node, "epsilon", 1e-4);
  return batchNorm(valueAt(call), { gamma, beta, mean: mean!, variance: variance! }, epsilon);
}

export function graphRole({ op }: GraphNode): Role {
  return OPERATORS.get(op)?.role ?? (isActivation(op) ? activationRole(op) : "other");
}

/** The role of the activation that is fused into a node. */
export function graphEnding(node: GraphNode): Role {
  return activationRole(textsOf(node, "fused_ops").find((step) => step !== "BiasAdd") ?? "linear");
}

export function convertGraphNode(node: GraphNode, operands: Operand[], savedShape: Shape): Operand {
  if (operands.every(isConstant)) return foldConstants(node, operands);
  if (textOf(node, "data_format") === "NCHW") throw new ConversionError("is NCHW; only NHWC is supported");
  const call = { node, operands, savedShape };
  const operator = OPERATORS.get(node.op);
  if (operator) return operator.convert(call);
  if (isActivation(node.op)) return activate(valueAt(call), node.op);
  throw new ConversionError("is not a supported operator");
}
