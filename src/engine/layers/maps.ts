// Layers on feature maps. In training, maps are [height, width, batch, channels], where gradients are fastest.
// Otherwise they are [batch, channels, height, width] and each layer is ONNX's own operator, as other runtimes expect.
import { add, divide, multiply, reshape, subtract, transpose } from "../graph/arithmetic.js";
import { addBias, BATCH_NORM_EPSILON, batchNormalize } from "../graph/channels.js";
import { convolve3x3 } from "../graph/convolution.js";
import { maxPool2x2 } from "../graph/pooling.js";
import { sizeOf } from "../graph/tensor.js";
import { node, type Value } from "../graph/value.js";
import type { Scope } from "../network.js";
import { glorot } from "./dense.js";

/** `b`atch, `c`hannels, `h`eight and `w`idth, in the order of a tensor's axes. */
type Axes = "bhwc" | "bchw" | "hwbc";

// PyTorch's default. With Keras's 0.99 the statistics lag hundreds of steps behind, which is a whole small run.
const STATISTICS_MOMENTUM = 0.9;

const axesIn = ({ isTraining }: Scope): Axes => (isTraining ? "hwbc" : "bchw");

function reordered(value: Value, from: Axes, to: Axes): Value {
  const order = [...to].map((axis) => from.indexOf(axis));
  return from === to ? value : transpose(value, order);
}

/** A batch with the given axes, as the layers here take it. */
export function toMaps(scope: Scope, value: Value, axes: Axes): Value {
  return reordered(value, axes, axesIn(scope));
}

export function fromMaps(scope: Scope, maps: Value, axes: Axes): Value {
  return reordered(maps, axesIn(scope), axes);
}

function channelsOf(scope: Scope, maps: Value): number {
  return maps.shape[axesIn(scope).indexOf("c")]!;
}

/** 3×3, keeping the size. The weights are [3, 3, in, out], as in Keras. */
export function convolution(scope: Scope, name: string, maps: Value, filters: number): Value {
  const channels = channelsOf(scope, maps);
  const kernel = scope.parameter(`${name}.weight`, [3, 3, channels, filters], glorot(9 * channels, 9 * filters));
  const bias = scope.parameter(`${name}.bias`, [filters], 0);
  if (scope.isTraining) return addBias(convolve3x3(maps, kernel), bias);
  const shape = maps.shape.with(1, filters);
  return node("Conv", [maps, transpose(kernel, [3, 2, 0, 1]), bias], { shape, attributes: { pads: [1, 1, 1, 1] } });
}

export function batchNorm(scope: Scope, name: string, maps: Value, initialBias = 0): Value {
  const shape = [channelsOf(scope, maps)];
  const [gain, bias] = [scope.parameter(`${name}.gain`, shape, 1), scope.parameter(`${name}.bias`, shape, initialBias)];
  const kept = {
    mean: scope.statistic(`${name}.mean`, shape, 0),
    variance: scope.statistic(`${name}.variance`, shape, 1),
  };
  if (!scope.isTraining) {
    const attributes = { epsilon: { float: BATCH_NORM_EPSILON } };
    return node("BatchNormalization", [maps, gain, bias, kept.mean, kept.variance], { attributes });
  }
  const batch = batchNormalize(maps, gain, bias);
  // The summed weight of the batches so far. Dividing by it, as Adam does, leaves no trace of the starting values.
  const seen = add(multiply(scope.statistic(`${name}.seen`, [1], 0), STATISTICS_MOMENTUM), 1 - STATISTICS_MOMENTUM);
  scope.update(`${name}.seen`, seen);
  for (const key of ["mean", "variance"] as const) {
    const step = divide(multiply(subtract(batch[key], kept[key]), 1 - STATISTICS_MOMENTUM), seen);
    scope.update(`${name}.${key}`, add(kept[key], step));
  }
  return batch.result;
}

export function maxPool(scope: Scope, maps: Value): Value {
  if (scope.isTraining) return maxPool2x2(maps);
  const shape = maps.shape.map((extent, axis) => (axis < 2 ? extent : extent >> 1));
  return node("MaxPool", [maps], { shape, attributes: { kernel_shape: [2, 2], strides: [2, 2] } });
}

/** One row for each image, with the channels of a position together. */
export function flattened(scope: Scope, maps: Value): Value {
  const images = fromMaps(scope, maps, "bhwc");
  return reshape(images, [images.shape[0]!, sizeOf(images.shape.slice(1))]);
}
