// Arithmetic by channel on maps [height, width, batch, channels]. It runs on whole positions, with each channel's
// value repeated over the batch: ONNX Runtime is several times slower along a short last axis.
import { add, multiply, reshape, subtract, sum } from "./arithmetic.js";
import { batchedProduct } from "./batched-product.js";
import { type MapShape, positionRows } from "./positions.js";
import { constant, node, type Value, withGradient } from "./value.js";

/** Keras's default. */
export const BATCH_NORM_EPSILON = 1e-3;

function channelsOf(maps: Value) {
  const [height, width, batch, channels] = maps.shape as MapShape;
  // A product sums the positions faster than ReduceSum does.
  const ones = constant(maps.graph, new Float32Array(height * width).fill(1), [1, height * width]);
  return {
    count: height * width * batch,
    total: (rows: Value) => reshape(sum(reshape(batchedProduct(ones, rows), [batch, channels]), [0]), [channels]),
    repeated: (vector: Value) => node("Tile", [vector, maps.graph.integers([batch])], { shape: [batch * channels] }),
  };
}

export function addBias(maps: Value, bias: Value): Value {
  const { total, repeated } = channelsOf(maps);
  return withGradient(reshape(add(positionRows(maps), repeated(bias)), maps.shape), {
    inputs: [maps, bias],
    backward: (gradient) => [gradient, total(positionRows(gradient))],
  });
}

/** Standardizes each channel over the batch and all positions, then applies `gain` and `bias`. */
export function batchNormalize(maps: Value, gain: Value, bias: Value): { result: Value; mean: Value; variance: Value } {
  const { count, total, repeated } = channelsOf(maps);
  const rows = positionRows(maps);
  const mean = multiply(total(rows), 1 / count);
  const centred = subtract(rows, repeated(mean));
  const variance = multiply(total(multiply(centred, centred)), 1 / count);
  const precision = node("Reciprocal", [node("Sqrt", [add(variance, BATCH_NORM_EPSILON)])]);
  const scale = repeated(multiply(gain, precision));
  const result = withGradient(reshape(add(multiply(centred, scale), repeated(bias)), maps.shape), {
    inputs: [maps, gain, bias],
    backward(gradient) {
      const above = positionRows(gradient);
      const ofBias = total(above);
      const ofGain = multiply(total(multiply(above, centred)), precision);
      const throughVariance = multiply(centred, repeated(multiply(multiply(ofGain, precision), 1 / count)));
      const direct = subtract(above, repeated(multiply(ofBias, 1 / count)));
      return [reshape(multiply(subtract(direct, throughVariance), scale), maps.shape), ofGain, ofBias];
    },
  });
  return { result, mean, variance };
}
