import { floatTensor } from "../../engine/graph/tensor.js";
import { reshape } from "./layout.js";
import { apply, channelsOf, ConversionError, deferred, type LazyActivation } from "./lazy-activation.js";
import type { Constant } from "./weights.js";

export type Operand = LazyActivation | Constant;
type PerChannel = number | ArrayLike<number>;

export function isConstant(operand: Operand): operand is Constant {
  return !("emit" in operand);
}

function perChannel(x: LazyActivation, values: PerChannel): number[] {
  const list: number[] = [];
  if (typeof values === "number") list.push(values);
  else for (let at = 0; at < values.length; at++) list.push(values[at]!);
  if (list.length === channelsOf(x)) return list;
  if (list.length === 1) return new Array<number>(channelsOf(x)).fill(list[0]!);
  throw new ConversionError(`has weights for ${list.length} channels, but gets ${channelsOf(x)}`);
}

/** The values of a constant that varies along the channels only. */
export function channelValues({ shape, data }: Constant): number[] {
  if (data.length === (shape.at(-1) ?? 1)) return Array.from(data);
  throw new ConversionError(`has a constant of shape [${shape.join(", ")}]; only one value a channel is supported`);
}

/** x · scale + shift, merged into the step before it where possible. */
export function affine(x: LazyActivation, scaleBy: PerChannel, shiftBy: PerChannel = 0): LazyActivation {
  const [scale, shift] = [perChannel(x, scaleBy), perChannel(x, shiftBy)];
  if (scale.every((value) => Math.abs(value - 1) < 1e-7) && shift.every((value) => value === 0)) return x;
  const { graph, shape, origin } = x;
  if (origin?.kind === "weights") return origin.followedBy(scale, shift);
  if (origin?.kind === "affine") {
    return affine(
      origin.source,
      origin.scale.map((value, channel) => value * scale[channel]!),
      origin.shift.map((value, channel) => value * scale[channel]! + shift[channel]!),
    );
  }
  const list = (values: PerChannel) => graph.constant(floatTensor(Float32Array.from(perChannel(x, values))));
  // ONNX Runtime keeps its blocked channel layout through a batch norm, but not through a broadcast Add.
  const emit = () =>
    shape.length === 3
      ? graph.node("BatchNormalization", [x.emit(), ...[scale, shift, 0, 1].map(list)], { epsilon: { float: 0 } })
      : graph.node("Add", [graph.node("Mul", [x.emit(), list(scale)]), list(shift)]);
  return deferred(graph, shape, emit, { kind: "affine", source: x, scale, shift });
}

/** A value as another one times a factor for each channel, which a later layer can take into its weights. */
export function factored(x: LazyActivation): { source: LazyActivation; scale: number[] | undefined } {
  const { origin } = x;
  return origin?.kind === "affine" && origin.shift.every((value) => value === 0)
    ? origin
    : { source: x, scale: undefined };
}

export function batchNorm(
  x: LazyActivation,
  weights: { gamma?: Constant | undefined; beta?: Constant | undefined; mean: Constant; variance: Constant },
  epsilon: number,
): LazyActivation {
  const gamma = perChannel(x, weights.gamma?.data ?? 1);
  const beta = perChannel(x, weights.beta?.data ?? 0);
  const scale = perChannel(x, weights.variance.data).map((value, at) => gamma[at]! / Math.sqrt(value + epsilon));
  const shift = perChannel(x, weights.mean.data).map((value, at) => beta[at]! - value * scale[at]!);
  return affine(x, scale, shift);
}

export type Arithmetic = "Add" | "Sub" | "Mul" | "Div" | "Max" | "Min";

export function arithmetic(operator: Arithmetic, a: Operand, b: Operand): LazyActivation {
  if (!isConstant(a)) return isConstant(b) ? withConstant(operator, a, b) : ofValues(operator, a, b);
  if (isConstant(b)) throw new ConversionError("computes on constants only, which is not supported");
  if (operator === "Sub") return affine(b, -1, channelValues(a));
  if (operator === "Div") return affine(apply("Reciprocal", [b]), channelValues(a));
  return withConstant(operator, b, a);
}

function withConstant(operator: Arithmetic, x: LazyActivation, constant: Constant): LazyActivation {
  const values = channelValues(constant).map((value) => {
    return operator === "Sub" ? -value : operator === "Div" ? 1 / value : value;
  });
  if (operator === "Add" || operator === "Sub") return affine(x, 1, values);
  if (operator === "Mul" || operator === "Div") return affine(x, values);
  if (values.length > 1) throw new ConversionError("has a bound for each channel, which is not supported");
  return operator === "Max" ? clip(x, values[0]!, Infinity) : clip(x, -Infinity, values[0]!);
}

function ofValues(operator: Arithmetic, first: LazyActivation, second: LazyActivation): LazyActivation {
  const rank = Math.max(first.shape.length, second.shape.length);
  const [a, b] = [first, second].map((x) =>
    reshape(x, [...new Array<number>(rank - x.shape.length).fill(1), ...x.shape]),
  ) as [LazyActivation, LazyActivation];
  const shape = a.shape.map((extent, axis) => {
    const other = b.shape[axis]!;
    if (extent === other || extent === 1 || other === 1) return Math.max(extent, other);
    throw new ConversionError(`cannot combine the shapes [${a.shape.join(", ")}] and [${b.shape.join(", ")}]`);
  });
  if (operator !== "Mul") return apply(operator, [a, b], {}, shape);
  const [left, right] = [factored(a), factored(b)];
  const product = apply("Mul", [left.source, right.source], {}, shape);
  return affine(affine(product, left.scale ?? 1), right.scale ?? 1);
}

export function clip(x: LazyActivation, low: number, high: number): LazyActivation {
  const { graph, shape, origin } = x;
  const isUniform = (values: number[]) => values.every((value) => value === values[0]);
  // Hard-swish is saved as relu6(x + 3) and two products; as a HardSigmoid it is one pass over the map.
  if (low === 0 && high > 0 && high < Infinity && origin?.kind === "affine") {
    const { source, scale, shift } = origin;
    if (isUniform(scale) && isUniform(shift)) {
      return affine(hardSigmoid(source, scale[0]! / high, shift[0]! / high), high);
    }
  }
  const emit = () =>
    low === 0 && high === Infinity
      ? graph.node("Relu", [x.emit()])
      : graph.node("Clip", [x.emit(), graph.scalar(low), graph.scalar(high)]);
  return deferred(graph, shape, emit, low >= 0 ? { kind: "nonNegative" } : undefined);
}

export function hardSigmoid(x: LazyActivation, slope: number, offset = 0.5): LazyActivation {
  return apply("HardSigmoid", [x], { alpha: { float: slope }, beta: { float: offset } });
}
