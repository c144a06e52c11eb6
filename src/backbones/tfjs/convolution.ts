import { floatTensor, type Shape } from "../../engine/graph/tensor.js";
import { factored } from "./arithmetic.js";
import { channelsOf, ConversionError, deferred, type LazyActivation } from "./lazy-activation.js";
import { floatsIn, type Constant } from "./weights.js";
import { placeWindow, withoutPadding, type Sliding } from "./window.js";

/** A layer with weights, whose output is scaled and shifted by all that gets merged into it. */
function withWeights(x: LazyActivation, shape: Shape, emit: (scale: number[], bias: string) => string): LazyActivation {
  const { graph } = x;
  const variant = (scale: number[], shift: number[]): LazyActivation =>
    deferred(graph, shape, () => emit(scale, graph.constant(floatTensor(Float32Array.from(shift)))), {
      kind: "weights",
      followedBy: (nextScale, nextShift) =>
        variant(
          scale.map((value, channel) => value * nextScale[channel]!),
          shift.map((value, channel) => value * nextScale[channel]! + nextShift[channel]!),
        ),
    });
  const filled = (value: number) => new Array<number>(shape.at(-1)!).fill(value);
  return variant(filled(1), filled(0));
}

/** `kernel` is [height, width, inputs of a group, outputs]. */
export function convolve(x: LazyActivation, kernel: Constant, sliding: Sliding): LazyActivation {
  const { graph } = x;
  const [height = 0, width = 0, inputs = 0, outputs = 0] = kernel.shape;
  const group = channelsOf(x) / inputs;
  if (!Number.isInteger(group) || outputs === 0 || outputs % group !== 0) {
    throw new ConversionError(`has a kernel of shape [${kernel.shape.join(", ")}] for ${channelsOf(x)} channels`);
  }
  const placed = placeWindow(x, [height, width], sliding);
  const unpadded = withoutPadding(x, placed.pads);
  const { source, scale: inputScale } = factored(unpadded.source);

  return withWeights(x, [...placed.size, outputs], (outputScale, bias) => {
    const weights = outputsFirst(kernel, group, outputScale, inputScale);
    const operands = [source.emit(), graph.constant(floatTensor(weights, [outputs, inputs, height, width])), bias];
    const { strides, dilations = [1, 1] } = sliding;
    return graph.node("Conv", operands, {
      kernel_shape: [height, width],
      strides,
      dilations,
      group,
      pads: unpadded.pads,
    });
  });
}

/** A kernel in the order of ONNX, with each weight multiplied by its output's and its input's factor. */
function outputsFirst(
  kernel: Constant,
  group: number,
  outputScale: number[],
  inputScale: number[] | undefined,
): Float32Array {
  const [height, width, inputs, outputs] = kernel.shape as [number, number, number, number];
  const [saved, taps, inGroup] = [floatsIn(kernel), height * width, outputs / group];
  const weights = new Float32Array(saved.length);
  const factors = new Float64Array(inputs);
  for (let output = 0; output < outputs; output++) {
    const first = Math.floor(output / inGroup) * inputs;
    factors.fill(outputScale[output]!);
    for (let input = 0; inputScale && input < inputs; input++) factors[input]! *= inputScale[first + input]!;
    for (let tap = 0; tap < taps; tap++) {
      scaledCopy(saved, tap * inputs * outputs + output, outputs, weights, output * taps * inputs + tap, taps, factors);
    }
  }
  return weights;
}

// Apart, because V8 compiles a small function that is called often far sooner than a long loop.
function scaledCopy(
  source: Float32Array,
  from: number,
  fromStep: number,
  target: Float32Array,
  to: number,
  toStep: number,
  factors: Float64Array,
): void {
  for (let at = 0; at < factors.length; at++) target[to + at * toStep] = source[from + at * fromStep]! * factors[at]!;
}

/** `kernel` is [height, width, channels, multiplier]: in memory, that of a convolution with one group a channel. */
export function convolveDepthwise(x: LazyActivation, kernel: Constant, sliding: Sliding): LazyActivation {
  const [height = 0, width = 0, channels = 0, multiplier = 0] = kernel.shape;
  if (channels !== channelsOf(x)) {
    throw new ConversionError(`has weights for ${channels} channels, but gets ${channelsOf(x)}`);
  }
  return convolve(x, { shape: [height, width, 1, channels * multiplier], data: kernel.data }, sliding);
}

/** `kernel` is [inputs, outputs]. On a map, it is applied at every position. */
export function dense(x: LazyActivation, kernel: Constant): LazyActivation {
  const { graph, shape } = x;
  const [inputs = 0, outputs = 0] = kernel.shape;
  if (inputs !== channelsOf(x))
    throw new ConversionError(`has weights for ${inputs} inputs, but gets ${channelsOf(x)}`);
  if (shape.length === 3) {
    return convolve(x, { shape: [1, 1, inputs, outputs], data: kernel.data }, { strides: [1, 1], padding: "valid" });
  }
  return withWeights(x, shape.with(-1, outputs), (scale, bias) => {
    const saved = floatsIn(kernel);
    const scaled = scale.every((value) => value === 1) ? saved : saved.map((value, at) => value * scale[at % outputs]!);
    const weights = graph.constant(floatTensor(scaled, kernel.shape));
    if (shape.length === 1) return graph.node("Gemm", [x.emit(), weights, bias]);
    return graph.node("Add", [graph.node("MatMul", [x.emit(), weights]), bias]);
  });
}
