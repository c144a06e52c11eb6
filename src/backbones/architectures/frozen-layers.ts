// The layers as ONNX's own operators on constant weights. Maps are [batch, channels, height, width].
import { add, multiply, reshape, transpose } from "../../engine/graph/arithmetic.js";
import { batchedProduct } from "../../engine/graph/batched-product.js";
import type { GraphBuilder } from "../../engine/graph/builder.js";
import { split } from "../../engine/graph/strips.js";
import type { Shape } from "../../engine/graph/tensor.js";
import { ANY_BATCH, constant, node, type Value } from "../../engine/graph/value.js";
import type { Convolution, Layers, Nonlinearity } from "./architecture.js";
import type { Weights } from "./weights.js";

/** An image too small for a layer. */
export class NoPositionsError extends Error {}

/** The padding before and after one side of a map. */
export function paddingOf(
  side: number,
  kernel: number,
  { stride = 1, padding = kernel >> 1 }: Convolution,
): [number, number] {
  if (padding !== "same") return [padding, padding];
  const total = Math.max(0, (Math.ceil(side / stride) - 1) * stride + kernel - side);
  return [total >> 1, total - (total >> 1)];
}

function windowOver(maps: Value, kernel: Shape, how: Convolution) {
  const stride = how.stride ?? 1;
  const pads = kernel.map((length, axis) => paddingOf(maps.shape[2 + axis]!, length, how));
  const sides = pads.map(
    ([before, after], axis) => Math.floor((maps.shape[2 + axis]! + before + after - kernel[axis]!) / stride) + 1,
  );
  if (sides.some((side) => side < 1)) throw new NoPositionsError();
  const attributes = {
    kernel_shape: kernel,
    strides: [stride, stride],
    pads: [0, 1].flatMap((end) => pads.map((both) => both[end]!)),
  };
  return { sides, attributes };
}

// Each is written in the form that ONNX Runtime makes one operator of.
const NONLINEARITIES: Record<Nonlinearity, (x: Value) => Value> = {
  relu: (x) => node("Relu", [x]),
  relu6: (x) => node("Clip", [x, x.graph.scalar(0), x.graph.scalar(6)]),
  sigmoid: (x) => node("Sigmoid", [x]),
  tanh: (x) => node("Tanh", [x]),
  silu: (x) => multiply(x, node("Sigmoid", [x])),
  quickGelu: (x) => multiply(x, node("Sigmoid", [multiply(x, 1.702)])),
  hardSigmoid: (x) => node("HardSigmoid", [x], { attributes: { alpha: { float: 1 / 6 } } }),
  hardSwish: (x) => multiply(x, NONLINEARITIES.hardSigmoid(x)),
  gelu: (x) => multiply(multiply(x, add(node("Erf", [node("Div", [x, x.graph.scalar(Math.SQRT2)])]), 1)), 0.5),
  geluTanh(x) {
    const inner = add(x, multiply(node("Pow", [x, x.graph.scalar(3)]), 0.044715));
    return multiply(multiply(x, 0.5), add(node("Tanh", [multiply(inner, Math.sqrt(2 / Math.PI))]), 1));
  },
};

export function frozenLayers(graph: GraphBuilder, weights: Weights): Layers {
  const weight = (name: string, shape: Shape) => constant(graph, weights.read(name, shape), shape);
  return {
    convolution(name, maps, how = {}) {
      const [filters = 0, inGroup = 0, ...kernel] = weights.shapeOf(`${name}.weight`);
      const channels = maps.shape[1]!;
      const group = channels % inGroup === 0 && filters % (channels / inGroup) === 0 ? channels / inGroup : 1;
      const shape = [filters, channels / group, kernel[0] ?? 1, kernel[1] ?? 1];
      const operands = [
        weight(`${name}.weight`, shape),
        ...(weights.isUsual(`${name}.bias`) ? [weight(`${name}.bias`, [filters])] : []),
      ];
      const { sides, attributes } = windowOver(maps, shape.slice(2), how);
      const result = node("Conv", [maps, ...operands], {
        shape: [ANY_BATCH, filters, ...sides],
        attributes: { ...attributes, group },
      });
      if (!how.norm) return result;
      const statistics = ["weight", "bias", "running_mean", "running_var"].map((part) =>
        weight(`${how.norm!.name}.${part}`, [filters]),
      );
      return node("BatchNormalization", [result, ...statistics], {
        attributes: { epsilon: { float: how.norm.epsilon } },
      });
    },

    linear(name, rows, scale) {
      const [inputs, outputs] = [rows.shape.at(-1)!, weights.shapeOf(`${name}.weight`)[0] ?? 0];
      let matrix = weights.read(`${name}.weight`, [outputs, inputs]);
      let bias = weights.isUsual(`${name}.bias`) ? weights.read(`${name}.bias`, [outputs]) : new Float32Array(outputs);
      if (scale !== undefined && weights.isUsual(scale)) {
        const factors = weights.read(scale, [outputs]);
        matrix = matrix.slice();
        for (let row = 0, at = 0; row < outputs; row++)
          for (let end = at + inputs; at < end; at++) matrix[at]! *= factors[row]!;
        bias = bias.map((value, at) => value * factors[at]!);
      }
      const operands = [constant(graph, matrix, [outputs, inputs]), constant(graph, bias)];
      const product = node("Gemm", [reshape(rows, [ANY_BATCH, inputs]), ...operands], {
        shape: [ANY_BATCH, outputs],
        attributes: { transB: 1 },
      });
      return reshape(product, rows.shape.with(-1, outputs));
    },

    layerNorm(name, rows, epsilon) {
      const operands = ["weight", "bias"].map((part) => weight(`${name}.${part}`, rows.shape.slice(-1)));
      return node("LayerNormalization", [rows, ...operands], { attributes: { epsilon: { float: epsilon } } });
    },

    activate: (kind, value) => NONLINEARITIES[kind](value),

    attention(queries, keys, values, heads) {
      const width = queries.shape[2]! / heads;
      const byHead = (tokens: Value, order: number[]) =>
        transpose(reshape(tokens, [ANY_BATCH, tokens.shape[1]!, heads, width]), order);
      const scores = multiply(batchedProduct(byHead(queries, [0, 2, 1, 3]), byHead(keys, [0, 2, 3, 1])), width ** -0.5);
      const mixed = batchedProduct(node("Softmax", [scores]), byHead(values, [0, 2, 1, 3]));
      return reshape(transpose(mixed, [0, 2, 1, 3]), queries.shape);
    },

    token(name, tokens) {
      const shape = [1, 1, tokens.shape[2]!];
      const extents = graph.node("Concat", [graph.node("Shape", [tokens.name], { end: 1 }), graph.integers([1, 1])], {
        axis: 0,
      });
      return node("Expand", [weight(name, shape), extents], { shape: shape.with(0, ANY_BATCH) });
    },

    parts: (rows, count) =>
      split(rows, new Array<number>(count).fill(rows.shape.at(-1)! / count), rows.shape.length - 1),

    maxPool(maps, how) {
      const { sides, attributes } = windowOver(maps, [how.kernel, how.kernel], how);
      return node("MaxPool", [maps], { shape: [...maps.shape.slice(0, 2), ...sides], attributes });
    },

    halve(maps) {
      const { sides, attributes } = windowOver(maps, [2, 2], { stride: 2, padding: "same" });
      return node("AveragePool", [maps], { shape: [...maps.shape.slice(0, 2), ...sides], attributes });
    },

    average: (maps) => node("GlobalAveragePool", [maps], { shape: [...maps.shape.slice(0, 2), 1, 1] }),

    atEachPosition: (maps, apply) => transpose(apply(transpose(maps, [0, 2, 3, 1])), [0, 3, 1, 2]),
  };
}
