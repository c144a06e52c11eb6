// The layers as ONNX's own operators on constant weights. Maps are [batch, channels, height, width].
import { multiply, reshape, transpose } from "../../engine/graph/arithmetic.js";
import { batchedProduct, transposeMatrices } from "../../engine/graph/batched-product.js";
import type { GraphBuilder } from "../../engine/graph/builder.js";
import type { Shape } from "../../engine/graph/tensor.js";
import { layerNormalize } from "../../engine/graph/tokens.js";
import { ANY_BATCH, constant, node, type Value } from "../../engine/graph/value.js";
import type { Convolution, Layers } from "./architecture.js";
import type { Weights } from "./weights.js";

/** An image too small for a layer. */
export class NoPositionsError extends Error {}

/** The padding before and after one side of a map. */
function paddingOf(side: number, kernel: number, { stride = 1, padding = kernel >> 1 }: Convolution): [number, number] {
  if (padding !== "same") return [padding, padding];
  const total = Math.max(0, (Math.ceil(side / stride) - 1) * stride + kernel - side);
  return [total >> 1, total - (total >> 1)];
}

export function windowOver(given: Shape, kernel: Shape, how: Convolution) {
  const stride = how.stride ?? 1;
  const pads = kernel.map((length, axis) => paddingOf(given[axis]!, length, how));
  const sides = pads.map(
    ([before, after], axis) => Math.floor((given[axis]! + before + after - kernel[axis]!) / stride) + 1,
  );
  if (sides.some((side) => side < 1)) throw new NoPositionsError();
  const attributes = {
    kernel_shape: kernel,
    strides: [stride, stride],
    pads: [0, 1].flatMap((end) => pads.map((both) => both[end]!)),
  };
  return { kernel, stride, before: pads.map(([before]) => before), sides, attributes };
}

/** [to, from]: the share of each position in each of more, as in PyTorch's adaptive average pooling. */
export function enlarging(from: number, to: number): Float32Array {
  const shares = new Float32Array(from * to);
  for (let target = 0; target < to; target++) {
    const [first, end] = [Math.floor((target * from) / to), Math.ceil(((target + 1) * from) / to)];
    shares.fill(1 / (end - first), target * from + first, target * from + end);
  }
  return shares;
}

/** The whole shape of a convolution's weights, which shows its groups. */
export function kernelShape(weights: Weights, name: string, channels: number): number[] {
  const [filters = 0, inGroup = 0, height = 1, width = 1] = weights.shapeOf(`${name}.weight`);
  return [
    filters,
    channels % inGroup === 0 && filters % (channels / inGroup) === 0 ? inGroup : channels,
    height,
    width,
  ];
}

export const BATCH_NORM_PARTS = ["weight", "bias", "running_mean", "running_var"];

/** Gives a weight as a value of the graph. */
export type WeightSource = (name: string, shape: Shape) => Value;

/** The same frozen and in training. */
export const layerNormOf =
  (weight: WeightSource): Layers["layerNorm"] =>
  (name, rows, epsilon) =>
    layerNormalize(
      rows,
      weight(`${name}.weight`, rows.shape.slice(-1)),
      weight(`${name}.bias`, rows.shape.slice(-1)),
      epsilon,
    );

/** Without a `source`, the values are those of `weights`. */
export function frozenLayers(graph: GraphBuilder, weights: Weights, source?: WeightSource): Layers {
  const weight = source ?? ((name, shape) => constant(graph, weights.read(name, shape), shape));
  const pool = (operator: string, maps: Value, kernel: number, how: Convolution) => {
    const { sides, attributes } = windowOver(maps.shape.slice(2), [kernel, kernel], how);
    return node(operator, [maps], { shape: [...maps.shape.slice(0, 2), ...sides], attributes });
  };
  /** With the factor of each output folded in. */
  const scaled = (name: string, shape: Shape, scale: string | undefined) => {
    if (scale === undefined) return weight(name, shape);
    if (source)
      return multiply(
        weight(name, shape),
        reshape(
          weight(scale, shape.slice(0, 1)),
          shape.map((extent, axis) => (axis ? 1 : extent)),
        ),
      );
    const [values, factors] = [weights.read(name, shape).slice(), weights.read(scale, shape.slice(0, 1))];
    for (let row = 0, at = 0; row < factors.length; row++)
      for (const end = at + (shape[1] ?? 1); at < end; at++) values[at]! *= factors[row]!;
    return constant(graph, values, shape);
  };
  return {
    convolution(name, maps, how = {}) {
      const shape = kernelShape(weights, name, maps.shape[1]!);
      const [filters, group] = [shape[0]!, maps.shape[1]! / shape[1]!];
      const operands = [
        weight(`${name}.weight`, shape),
        ...(weights.isUsual(`${name}.bias`) ? [weight(`${name}.bias`, [filters])] : []),
      ];
      const { sides, attributes } = windowOver(maps.shape.slice(2), shape.slice(2), how);
      const result = node("Conv", [maps, ...operands], {
        shape: [ANY_BATCH, filters, ...sides],
        attributes: { ...attributes, group },
      });
      if (!how.norm) return result;
      const statistics = BATCH_NORM_PARTS.map((part) => weight(`${how.norm!.name}.${part}`, [filters]));
      return node("BatchNormalization", [result, ...statistics], {
        attributes: { epsilon: { float: how.norm.epsilon } },
      });
    },

    linear(name, rows, named) {
      const [inputs, outputs] = [rows.shape.at(-1)!, weights.shapeOf(`${name}.weight`)[0] ?? 0];
      const scale = named !== undefined && weights.isUsual(named) ? named : undefined;
      const bias = weights.isUsual(`${name}.bias`)
        ? scaled(`${name}.bias`, [outputs], scale)
        : constant(graph, new Float32Array(outputs));
      const operands = [scaled(`${name}.weight`, [outputs, inputs], scale), bias];
      const product = node("Gemm", [reshape(rows, [ANY_BATCH, inputs]), ...operands], {
        shape: [ANY_BATCH, outputs],
        attributes: { transB: 1 },
      });
      return reshape(product, rows.shape.with(-1, outputs));
    },

    layerNorm: layerNormOf(weight),

    token(name, tokens) {
      const shape = [1, 1, tokens.shape[2]!];
      const extents = graph.node("Concat", [graph.node("Shape", [tokens.name], { end: 1 }), graph.integers([1, 1])], {
        axis: 0,
      });
      return node("Expand", [weight(name, shape), extents], { shape: shape.with(0, ANY_BATCH) });
    },

    maxPool: (maps, how) => pool("MaxPool", maps, how.kernel, how),
    halve: (maps) => pool("AveragePool", maps, 2, { stride: 2, padding: "same" }),

    enlarge(maps, side) {
      if (Math.min(...maps.shape.slice(2)) >= side) return maps;
      const [down, across] = maps.shape
        .slice(2)
        .map((from) => constant(graph, enlarging(from, Math.max(from, side)), [Math.max(from, side), from]));
      return batchedProduct(down!, batchedProduct(maps, transposeMatrices(across!)));
    },

    average: (maps) => node("GlobalAveragePool", [maps], { shape: [...maps.shape.slice(0, 2), 1, 1] }),
    atEachPosition: (maps, apply) => transpose(apply(transpose(maps, [0, 2, 3, 1])), [0, 3, 1, 2]),
  };
}
