// The layers with their gradients, and with batch norm live. Maps are [channels, height, width, batch].
import { add, multiply, reshape, transpose } from "../../engine/graph/arithmetic.js";
import { batchedProduct, transposeMatrices } from "../../engine/graph/batched-product.js";
import { convolve, largestOf, normalizePlanes, resample } from "../../engine/graph/planes.js";
import { type Shape, sizeOf } from "../../engine/graph/tensor.js";
import { constant, type Value } from "../../engine/graph/value.js";
import type { Layers } from "./architecture.js";
import { enlarging, kernelShape, layerNormOf, type WeightSource, windowOver } from "./frozen-layers.js";
import type { Weights } from "./weights.js";

/** PyTorch's default. */
const STATISTICS_MOMENTUM = 0.1;

export function trainableLayers(
  weights: Weights,
  weight: WeightSource,
  update: (statistic: string, value: Value) => void,
): Layers {
  const sidesOf = (maps: Value) => maps.shape.slice(1, 3);
  /** `sharesOf` gives [to, from] for one side. */
  const resized = (maps: Value, sides: Shape, sharesOf: (from: number, to: number) => Float32Array) => {
    const [[height, width], [rows, columns]] = [sidesOf(maps), sides] as [[number, number], [number, number]];
    const [down, across] = [sharesOf(height, rows), sharesOf(width, columns)];
    const shares = new Float32Array(rows * columns * height * width).map((_, at) => {
      const [to, from] = [Math.floor(at / (height * width)), at % (height * width)];
      return (
        down[Math.floor(to / columns) * height + Math.floor(from / width)]! *
        across[(to % columns) * width + (from % width)]!
      );
    });
    return resample(maps, shares, sides);
  };
  return {
    convolution(name, maps, how = {}) {
      const shape = kernelShape(weights, name, maps.shape[0]!);
      const byChannel = (part: string) => weight(part, shape.slice(0, 1));
      let result = convolve(maps, weight(`${name}.weight`, shape), windowOver(sidesOf(maps), shape.slice(2), how));
      if (weights.isUsual(`${name}.bias`))
        result = add(result, reshape(byChannel(`${name}.bias`), [shape[0]!, 1, 1, 1]));
      if (!how.norm) return result;
      const { name: norm, epsilon } = how.norm;
      const batch = normalizePlanes(result, byChannel(`${norm}.weight`), byChannel(`${norm}.bias`), epsilon);
      for (const [statistic, now] of [
        [`${norm}.running_mean`, batch.mean],
        [`${norm}.running_var`, batch.variance],
      ] as const)
        update(
          statistic,
          add(multiply(byChannel(statistic), 1 - STATISTICS_MOMENTUM), multiply(now, STATISTICS_MOMENTUM)),
        );
      return batch.result;
    },

    linear(name, rows, scale) {
      const [inputs, outputs] = [rows.shape.at(-1)!, weights.shapeOf(`${name}.weight`)[0]!];
      const flat = reshape(rows, [sizeOf(rows.shape) / inputs, inputs]);
      let result = batchedProduct(flat, transposeMatrices(weight(`${name}.weight`, [outputs, inputs])));
      if (weights.isUsual(`${name}.bias`)) result = add(result, weight(`${name}.bias`, [outputs]));
      if (scale !== undefined && weights.isUsual(scale)) result = multiply(result, weight(scale, [outputs]));
      return reshape(result, rows.shape.with(-1, outputs));
    },

    layerNorm: layerNormOf(weight),

    token: (name, { graph, shape: [batch, , channels] }) =>
      add(weight(name, [1, 1, channels!]), constant(graph, new Float32Array(batch!), [batch!, 1, 1])),

    maxPool: (maps, how) => largestOf(maps, windowOver(sidesOf(maps), [how.kernel, how.kernel], how)),

    halve: (maps) =>
      resized(
        maps,
        sidesOf(maps).map((side) => Math.ceil(side / 2)),
        (from, to) =>
          new Float32Array(from * to).map((_, at) => {
            const target = Math.floor(at / from);
            return (at % from) >> 1 === target ? 1 / Math.min(2, from - 2 * target) : 0;
          }),
      ),

    enlarge: (maps, side) =>
      Math.min(...sidesOf(maps)) >= side
        ? maps
        : resized(
            maps,
            sidesOf(maps).map((from) => Math.max(from, side)),
            enlarging,
          ),
    average: (maps) => resized(maps, [1, 1], (from) => new Float32Array(from).fill(1 / from)),

    atEachPosition(maps, apply) {
      const [channels, ...places] = maps.shape;
      const rows = apply(transpose(reshape(maps, [channels!, sizeOf(places)]), [1, 0]));
      return reshape(transpose(rows, [1, 0]), [rows.shape[1]!, ...places]);
    },
  };
}
