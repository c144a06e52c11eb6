// Layers on maps [channels, height, width, batch]. A channel is then one long row: a 1×1 convolution is one product, and
// the arithmetic by channel runs along memory. ONNX Runtime's own Conv is fast only where its weights are constant.
import { add, multiply, reshape, subtract, sum } from "./arithmetic.js";
import { batchedProduct, transposeMatrices } from "./batched-product.js";
import { DATA_TYPE } from "./onnx.js";
import { type Shape, sizeOf } from "./tensor.js";
import { constant, detached, node, type Value, withGradient } from "./value.js";

type Planes = [channels: number, height: number, width: number, batch: number];

export interface Window {
  kernel: Shape;
  stride: number;
  /** Above and to the left. */
  before: Shape;
  /** The height and width of the result. */
  sides: Shape;
}

/** One weight of a kernel, between two positions. */
type Link = { from: number; to: number; tap: number };

/** So many positions of a depthwise convolution's result come from one product. More cost more zeros, and fewer more calls. */
const STRIP_POSITIONS = 16;

function linksOf([, height, width]: Shape, { kernel, stride, before, sides }: Window): Link[] {
  const links: Link[] = [];
  for (let to = 0; to < sizeOf(sides); to++) {
    for (let tap = 0; tap < sizeOf(kernel); tap++) {
      const y = Math.floor(to / sides[1]!) * stride + Math.floor(tap / kernel[1]!) - before[0]!;
      const x = (to % sides[1]!) * stride + (tap % kernel[1]!) - before[1]!;
      if (y >= 0 && y < height! && x >= 0 && x < width!) links.push({ from: y * width! + x, to, tap });
    }
  }
  return links;
}

/** Along the middle axis of three. An index of -1 gives zeros. Not differentiable. */
function taken(value: Value, indices: Int32Array): Value {
  const { graph, shape } = value;
  const source = indices.includes(-1) ? node("Pad", [value, graph.integers([0, 0, 0, 0, 1, 0])]) : value;
  const constantIndices = graph.constant({ type: "int32", shape: [indices.length], data: indices });
  return node("Gather", [source, constantIndices], { shape: shape.with(1, indices.length), attributes: { axis: 1 } });
}

/** What each weight of a kernel reads: [channels, taps, positions × batch]. */
export function windowsOf(maps: Value, window: Window): Value {
  const [channels, height, width, batch] = maps.shape as Planes;
  const [taps, positions] = [sizeOf(window.kernel), sizeOf(window.sides)];
  const shape = [channels, taps, positions * batch];
  if (taps === 1 && window.stride === 1) return reshape(maps, shape);
  const [forward, back] = [positions, height * width].map((count) => new Int32Array(taps * count).fill(-1)) as [
    Int32Array,
    Int32Array,
  ];
  for (const { from, to, tap } of linksOf(maps.shape, window))
    [forward[tap * positions + to], back[tap * height * width + from]] = [from, tap * positions + to];
  return withGradient(reshape(taken(reshape(maps, [channels, height * width, batch]), forward), shape), {
    inputs: [maps],
    backward(gradient) {
      const byTap = reshape(taken(reshape(gradient, [channels, taps * positions, batch]), back), [
        channels,
        taps,
        height * width * batch,
      ]);
      return [reshape(batchedProduct(filled(maps, [1, taps], 1), byTap), maps.shape)];
    },
  });
}

const filled = ({ graph }: Value, shape: Shape, value: number) =>
  constant(graph, new Float32Array(sizeOf(shape)).fill(value), shape);

/** By weights [filters, channels of a group, height, width]. */
export function convolve(maps: Value, weights: Value, window: Window): Value {
  const [[channels, , , batch], [filters, inGroup]] = [maps.shape as Planes, weights.shape as Planes];
  const [groups, length] = [channels / inGroup, inGroup * sizeOf(window.kernel)];
  if (inGroup === 1 && filters === channels) return depthwise(maps, reshape(weights, [channels, length]), window);
  const columns = reshape(windowsOf(maps, window), [groups, length, sizeOf(window.sides) * batch]);
  return reshape(batchedProduct(reshape(weights, [groups, filters / groups, length]), columns), [
    filters,
    ...window.sides,
    batch,
  ]);
}

/** Each channel's kernel is spread into a banded matrix for each strip of rows, so that its sums are products too. */
function banded(maps: Value, kernel: Value, links: Link[], [rows, columns]: Shape) {
  const [channels, height, width, batch] = maps.shape as Planes;
  let stripRows = Math.max(1, Math.floor(STRIP_POSITIONS / columns!));
  while (rows! % stripRows !== 0) stripRows--;
  const [strips, outputs] = [rows! / stripRows, stripRows * columns!];
  const [firsts, lasts] = [new Int32Array(strips).fill(height), new Int32Array(strips)];
  for (const { from, to } of links) {
    const [strip, row] = [Math.floor(to / outputs), Math.floor(from / width)];
    [firsts[strip], lasts[strip]] = [Math.min(firsts[strip]!, row), Math.max(lasts[strip]!, row)];
  }
  const span = Math.max(1, ...lasts.map((last, strip) => last - firsts[strip]! + 1));
  const tops = firsts.map((first) => Math.min(first, height - span));
  const shape = [channels, strips, outputs, span * width];
  const places = new Float32Array(kernel.shape[1]! * sizeOf(shape.slice(1)));
  for (const { from, to, tap } of links)
    places[(tap * strips * outputs + to) * span * width + from - tops[Math.floor(to / outputs)]! * width] = 1;
  const spread = constant(maps.graph, places, [kernel.shape[1]!, sizeOf(shape.slice(1))]);
  const read = Int32Array.from({ length: strips * span }, (_, at) => tops[Math.floor(at / span)]! + (at % span));
  const inputs = reshape(taken(reshape(maps, [channels, height, width * batch]), read), [
    channels,
    strips,
    span * width,
    batch,
  ]);
  return {
    result: reshape(batchedProduct(reshape(batchedProduct(kernel, spread), shape), inputs), [
      channels,
      rows!,
      columns!,
      batch,
    ]),
    kernelGradient(gradient: Value) {
      const ofBands = batchedProduct(reshape(gradient, [channels, strips, outputs, batch]), transposeMatrices(inputs));
      return batchedProduct(reshape(ofBands, [channels, spread.shape[1]!]), transposeMatrices(spread));
    },
  };
}

function depthwise(maps: Value, kernel: Value, window: Window): Value {
  const links = linksOf(maps.shape, window);
  const forward = banded(maps, kernel, links, window.sides);
  const turned = links.map(({ from, to, tap }) => ({ from: to, to: from, tap }));
  return withGradient(detached(forward.result), {
    inputs: [maps, kernel],
    flops: 2 * sizeOf(forward.result.shape) * kernel.shape[1]!,
    backward: (gradient) => [
      banded(gradient, kernel, turned, maps.shape.slice(1, 3)).result,
      forward.kernelGradient(gradient),
    ],
  });
}

/** The largest of each window, of values that are not negative. Equal ones share the gradient. */
export function largestOf(maps: Value, window: Window): Value {
  const windows = windowsOf(maps, window);
  const largest = node("ReduceMax", [windows], { shape: windows.shape.with(1, 1), attributes: { axes: [1] } });
  const backward = (gradient: Value) => {
    const isLargest = node("Cast", [node("Equal", [windows, largest], { type: "bool" })], {
      type: "float32",
      attributes: { to: DATA_TYPE.float32 },
    });
    return [multiply(isLargest, node("Div", [gradient, sum(isLargest, [1])]))];
  };
  return reshape(withGradient(largest, { inputs: [windows], backward }), [
    maps.shape[0]!,
    ...window.sides,
    maps.shape[3]!,
  ]);
}

/** Each position of the result is a weighted sum of positions: `shares` is [positions of the result, positions]. */
export function resample(maps: Value, shares: Float32Array, sides: Shape): Value {
  const [channels, height, width, batch] = maps.shape as Planes;
  const matrix = constant(maps.graph, shares, [sizeOf(sides), height * width]);
  return reshape(batchedProduct(matrix, reshape(maps, [channels, height * width, batch])), [channels, ...sides, batch]);
}

/** Standardizes each channel over the batch and all positions, then applies `gain` and `bias`. */
export function normalizePlanes(maps: Value, gain: Value, bias: Value, epsilon: number) {
  const [channels, count] = [maps.shape[0]!, sizeOf(maps.shape.slice(1))];
  // As products, these read a map once and write nothing.
  const dot = (a: Value, b: Value) =>
    reshape(batchedProduct(reshape(a, [channels, 1, count]), transposeMatrices(reshape(b, [channels, 1, count]))), [
      channels,
    ]);
  const total = (a: Value) =>
    reshape(batchedProduct(filled(a, [1, count], 1), transposeMatrices(reshape(a, [channels, count]))), [channels]);
  const affine = (a: Value, factor: Value, shift: Value) => {
    const operands = [factor, shift, filled(a, [channels], 0), filled(a, [channels], 1)];
    return reshape(
      node("BatchNormalization", [reshape(a, [1, channels, count]), ...operands], {
        attributes: { epsilon: { float: 0 } },
      }),
      a.shape,
    );
  };
  const mean = multiply(total(maps), 1 / count);
  const centred = subtract(maps, reshape(mean, [channels, 1, 1, 1]));
  const variance = multiply(dot(centred, centred), 1 / count);
  const precision = node("Reciprocal", [node("Sqrt", [add(variance, epsilon)])]);
  const scale = multiply(gain, precision);
  const result = withGradient(detached(affine(centred, scale, bias)), {
    inputs: [maps, gain, bias],
    backward(gradient) {
      const ofBias = total(gradient);
      const ofGain = multiply(dot(gradient, centred), precision);
      const slope = multiply(multiply(multiply(ofGain, precision), scale), -1 / count);
      const shift = multiply(multiply(ofBias, scale), -1 / count);
      return [
        add(multiply(gradient, reshape(scale, [channels, 1, 1, 1])), affine(centred, slope, shift)),
        ofGain,
        ofBias,
      ];
    },
  });
  return { result, mean, variance: multiply(variance, count / Math.max(1, count - 1)) };
}
