import type { Shape } from "../../engine/graph/tensor.js";
import type { Role } from "../source-model.js";
import { activate, activationRole, leakyRelu, parametricRelu } from "./activations.js";
import { affine, arithmetic, batchNorm, clip, hardSigmoid, type Arithmetic } from "./arithmetic.js";
import { convolve, convolveDepthwise, dense } from "./convolution.js";
import { concatenate, pad, permute, reshape } from "./layout.js";
import { globalPool, pool, type Pooling } from "./pooling.js";
import { apply, ConversionError, onnxAxis, type Pads, type LazyActivation } from "./lazy-activation.js";
import type { Constant } from "./weights.js";
import type { Sliding } from "./window.js";

type Pair = number | number[];

/** The settings of Keras layers that bear on inference. */
export interface KerasConfig {
  name?: string;
  activation?: unknown;
  alpha?: number;
  axis?: Pair;
  center?: boolean;
  cropping?: number | Pair[];
  data_format?: string;
  dilation_rate?: Pair;
  dims?: number[];
  epsilon?: number;
  function?: string;
  invert?: boolean;
  keepdims?: boolean;
  max_value?: number | null;
  mean?: Pair | null;
  negative_slope?: number;
  offset?: Pair;
  padding?: string | number | Pair[];
  pool_size?: Pair;
  scale?: boolean | Pair;
  strides?: Pair | null;
  target_shape?: number[];
  threshold?: number;
  use_bias?: boolean;
  variance?: Pair | null;
}

export interface KerasCall {
  x: LazyActivation;
  inputs: LazyActivation[];
  config: KerasConfig;
  savedShape: Shape;
  /** The constant operand of a call such as `x + 3`. */
  literal: Pair | undefined;
  isKeras3: boolean;
  /** The layer's weight with the first of these names. */
  weight: (...names: string[]) => Constant;
}

type Converter = (call: KerasCall) => LazyActivation;

const pair = (value: Pair) => (typeof value === "number" ? [value, value] : value);
const constant = (value: Pair): Constant => {
  const data = Float32Array.from([value].flat(Infinity) as number[]);
  return { shape: [data.length], data };
};

function sliding({ strides, pool_size, dilation_rate, padding = "valid" }: KerasConfig): Sliding {
  if (padding !== "same" && padding !== "valid")
    throw new ConversionError(`has the unknown padding ${String(padding)}`);
  return { strides: pair(strides ?? pool_size ?? 1), dilations: pair(dilation_rate ?? 1), padding };
}

function sides(amounts: number | Pair[], sign: number): Pads {
  const [rows, columns] = (typeof amounts === "number" ? [amounts, amounts] : amounts).map(pair);
  return [sign * rows![0]!, sign * columns![0]!, sign * rows![1]!, sign * columns![1]!];
}

function activationName({ activation }: KerasConfig): string {
  if (typeof activation === "string") return activation;
  const serialized = (activation as { config?: unknown } | null | undefined)?.config;
  return typeof serialized === "string" ? serialized : activation ? JSON.stringify(activation) : "linear";
}

function activated(x: LazyActivation, { config, isKeras3 }: KerasCall): LazyActivation {
  const name = activationName(config);
  // Keras 3 changed this function's slope from 0.2.
  return isKeras3 && name === "hard_sigmoid" ? hardSigmoid(x, 1 / 6) : activate(x, name);
}

function weighted(product: Converter): Converter {
  return (call) => {
    const y = product(call);
    return activated(call.config.use_bias === false ? y : affine(y, 1, call.weight("bias").data), call);
  };
}

function requireChannelAxis({ x, config }: KerasCall): void {
  const axes = [config.axis ?? -1].flat();
  if (axes.length === 1 && (axes[0] === -1 || axes[0] === x.shape.length)) return;
  throw new ConversionError(`normalizes along axis ${axes.join(", ")}; only the last axis is supported`);
}

function merged(operator: Arithmetic): Converter {
  return ({ inputs, literal }) => {
    const result = inputs.reduce((a, b) => arithmetic(operator, a, b));
    if (literal === undefined) return result;
    if (operator === "Sub") throw new ConversionError("has a constant operand, which is not supported");
    return arithmetic(operator, result, constant(literal));
  };
}

const pooled = (kind: Pooling) => (call: KerasCall) =>
  pool(kind, call.x, pair(call.config.pool_size ?? 2), sliding(call.config), call.savedShape);

const LAMBDAS = new Map<string, Arithmetic>([
  ["__operators__.add", "Add"],
  ["math.add", "Add"],
  ["math.subtract", "Sub"],
  ["math.multiply", "Mul"],
  ["math.truediv", "Div"],
]);

const CONVERTERS = new Map(
  Object.entries<Converter>({
    Conv2D: weighted(({ x, config, weight }) => convolve(x, weight("kernel"), sliding(config))),
    DepthwiseConv2D: weighted(({ x, config, weight }) =>
      convolveDepthwise(x, weight("depthwise_kernel", "kernel"), sliding(config)),
    ),
    SeparableConv2D: weighted(({ x, config, weight }) =>
      convolve(
        convolveDepthwise(x, weight("depthwise_kernel"), sliding(config)),
        weight("pointwise_kernel"),
        sliding({}),
      ),
    ),
    Dense: weighted(({ x, weight }) => dense(x, weight("kernel"))),
    BatchNormalization(call) {
      const { x, config, weight } = call;
      requireChannelAxis(call);
      const gamma = config.scale === false ? undefined : weight("gamma");
      const beta = config.center === false ? undefined : weight("beta");
      const [mean, variance] = [weight("moving_mean"), weight("moving_variance")];
      return batchNorm(x, { gamma, beta, mean, variance }, config.epsilon ?? 1e-3);
    },
    Normalization(call) {
      const { x, config, weight } = call;
      requireChannelAxis(call);
      if (config.invert) throw new ConversionError("is inverted, which is not supported");
      const [mean, variance] = (["mean", "variance"] as const).map((key) => {
        const given = config[key] ?? undefined;
        return given === undefined ? weight(key) : constant(given);
      });
      return batchNorm(x, { mean: mean!, variance: variance! }, 1e-14);
    },
    Rescaling: ({ x, config }) => affine(x, config.scale as Pair, config.offset ?? 0),
    Activation: (call) => activated(call.x, call),
    ReLU({ x, config }) {
      const high = config.max_value ?? Infinity;
      if (config.threshold) throw new ConversionError("has a threshold, which is not supported");
      if (!config.negative_slope) return clip(x, 0, high);
      return clip(leakyRelu(x, config.negative_slope), -Infinity, high);
    },
    LeakyReLU: ({ x, config }) => leakyRelu(x, config.negative_slope ?? config.alpha ?? 0.3),
    PReLU: ({ x, weight }) => parametricRelu(x, weight("alpha")),
    ELU: ({ x, config }) => apply("Elu", [x], { alpha: { float: config.alpha ?? 1 } }),
    Softmax: ({ x, config }) => apply("Softmax", [x], { axis: onnxAxis(x, Number(config.axis ?? -1)) }),
    MaxPooling2D: pooled("Max"),
    AveragePooling2D: pooled("Average"),
    GlobalMaxPooling2D: ({ x, config }) => globalPool("Max", x, config.keepdims ?? false),
    GlobalAveragePooling2D: ({ x, config }) => globalPool("Average", x, config.keepdims ?? false),
    ZeroPadding2D: ({ x, config }) => pad(x, sides((config.padding ?? 1) as number | Pair[], 1)),
    Cropping2D: ({ x, config }) => pad(x, sides(config.cropping ?? 0, -1)),
    Flatten: ({ x }) => reshape(x, [-1]),
    Reshape: ({ x, config }) =>
      reshape(
        x,
        config.target_shape!.map((extent) => extent ?? -1),
      ),
    Permute: ({ x, config }) => permute(x, config.dims!),
    Concatenate: ({ inputs, config }) => concatenate(inputs, Number(config.axis ?? -1)),
    Add: merged("Add"),
    Subtract: merged("Sub"),
    Multiply: merged("Mul"),
    Maximum: merged("Max"),
    Minimum: merged("Min"),
    Average: (call) => affine(merged("Add")(call), 1 / call.inputs.length),
    TFOpLambda({ x, inputs, config, literal }) {
      const operator = LAMBDAS.get(config.function ?? "");
      const other = literal === undefined ? inputs[1] : constant(literal);
      if (!operator || !other) throw new ConversionError(`calls the unsupported function ${config.function}`);
      return arithmetic(operator, x, other);
    },
  }),
);

/** Layers that act only while training. */
const TRAINING_ONLY =
  /Dropout|^(GaussianNoise|ActivityRegularization|Random(Flip|Rotation|Zoom|Translation|Contrast|Brightness))$/;

export function kerasRole(className: string, config: KerasConfig): Role {
  if (TRAINING_ONLY.test(className)) return "dropout";
  if (className === "Identity") return "identity";
  if (className === "Dense") return "dense";
  if (className === "Activation") return activationRole(activationName(config));
  if (className === "Softmax") return "probability";
  if (className === "ZeroPadding2D") return "padding";
  if (className === "Flatten" || className === "Reshape") return "reshape";
  if (/Conv2D$/.test(className)) return "convolution";
  if (/Pooling2D$/.test(className)) return "pool";
  return /(ReLU|ELU)$/.test(className) ? "rectifier" : "other";
}

/** The role of the activation that a convolution or dense layer ends in. */
export function kerasEnding(config: KerasConfig): Role {
  return activationRole(activationName(config));
}

export function convertKerasLayer(className: string, call: KerasCall): LazyActivation {
  if (TRAINING_ONLY.test(className) || className === "Identity") return call.x;
  const converter = CONVERTERS.get(className);
  if (!converter) throw new ConversionError("is not a supported kind of layer");
  if (/^channels_?first$/i.test(call.config.data_format ?? "")) {
    throw new ConversionError("is channels_first; only channels_last is supported");
  }
  return converter(call);
}
