import { floatTensor } from "../../engine/graph/tensor.js";
import type { Role } from "../source-model.js";
import { affine, channelValues, clip, hardSigmoid } from "./arithmetic.js";
import { apply, ConversionError, deferred, onnxAxis, shared, type LazyActivation } from "./lazy-activation.js";
import type { Constant } from "./weights.js";

const gated = (x: LazyActivation, gate: LazyActivation) => apply("Mul", [x, gate]);

const FUNCTIONS = new Map(
  Object.entries<(x: LazyActivation) => LazyActivation>({
    relu: (x) => clip(x, 0, Infinity),
    relu6: (x) => clip(x, 0, 6),
    leakyrelu: (x) => leakyRelu(x, 0.2),
    elu: (x) => apply("Elu", [x]),
    selu: (x) => apply("Selu", [x]),
    tanh: (x) => apply("Tanh", [x]),
    softplus: (x) => apply("Softplus", [x]),
    softsign: (x) => apply("Softsign", [x]),
    sigmoid: (x) => apply("Sigmoid", [x]),
    hardsigmoid: (x) => hardSigmoid(x, 0.2),
    softmax: (x) => apply("Softmax", [x], { axis: onnxAxis(x, -1) }),
    logsoftmax: (x) => apply("LogSoftmax", [x], { axis: onnxAxis(x, -1) }),
    swish: (x) => gated(x, apply("Sigmoid", [x])),
    silu: (x) => gated(x, apply("Sigmoid", [x])),
    hardswish: (x) => gated(x, hardSigmoid(x, 1 / 6)),
    hardsilu: (x) => gated(x, hardSigmoid(x, 1 / 6)),
    mish: (x) => gated(x, apply("Tanh", [apply("Softplus", [x])])),
    gelu: (x) => gated(x, affine(apply("Erf", [affine(x, Math.SQRT1_2)]), 0.5, 0.5)),
  }),
);

/** Keras writes `hard_sigmoid`, TF.js `hardSigmoid` and TensorFlow `LeakyRelu`. */
const keyOf = (name: string) => name.toLowerCase().replaceAll("_", "");

export function isActivation(name: string): boolean {
  return FUNCTIONS.has(keyOf(name));
}

export function activationRole(name: string): Role {
  if (name === "linear") return "identity";
  return ["softmax", "logsoftmax", "sigmoid"].includes(keyOf(name)) ? "probability" : "rectifier";
}

export function activate(x: LazyActivation, name: string): LazyActivation {
  if (name === "linear") return x;
  const activation = FUNCTIONS.get(keyOf(name));
  if (!activation) throw new ConversionError(`uses the unsupported activation ${name}`);
  return activation(shared(x));
}

export function leakyRelu(x: LazyActivation, slope: number): LazyActivation {
  return apply("LeakyRelu", [x], { alpha: { float: slope } });
}

export function parametricRelu(x: LazyActivation, slopes: Constant): LazyActivation {
  const { graph, shape } = x;
  const values = Float32Array.from(channelValues(slopes));
  const slope = floatTensor(values, shape.length === 3 ? [values.length, 1, 1] : [values.length]);
  return deferred(graph, shape, () => graph.node("PRelu", [x.emit(), graph.constant(slope)]));
}
