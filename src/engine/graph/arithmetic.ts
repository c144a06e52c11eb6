import { sameShape, sizeOf, type Shape } from "./tensor.js";
import { ANY_BATCH, node, scalar, withGradient, type Value } from "./value.js";

type Operand = Value | number;

export function broadcastShape(a: Shape, b: Shape): Shape {
  const rank = Math.max(a.length, b.length);
  return Array.from({ length: rank }, (_, axis) => {
    const [left, right] = [a, b].map((shape) => shape[axis - rank + shape.length] ?? 1) as [number, number];
    if (left !== right && left !== 1 && right !== 1) throw new Error(`cannot broadcast [${a.join()}], [${b.join()}]`);
    return left === 1 ? right : left;
  });
}

/** Undoes a broadcast in a gradient: sums it down to the shape of the operand. */
export function sumTo(gradient: Value, shape: Shape): Value {
  if (sameShape(gradient.shape, shape)) return gradient;
  const added = gradient.shape.length - shape.length;
  const axes = [...gradient.shape.keys()].filter((axis) => (shape[axis - added] ?? 1) !== gradient.shape[axis]);
  return reshape(axes.length > 0 ? sum(gradient, axes) : gradient, shape);
}

function binary(
  opType: string,
  a: Value,
  operand: Operand,
  backward: (gradient: Value, b: Value, result: Value) => [Value, Value],
): Value {
  const b = typeof operand === "number" ? scalar(a.graph, operand) : operand;
  const result = node(opType, [a, b], { shape: broadcastShape(a.shape, b.shape) });
  const inputs = [a, b];
  return withGradient(result, {
    inputs,
    backward: (gradient) => backward(gradient, b, result).map((part, index) => sumTo(part, inputs[index]!.shape)),
  });
}

export function add(a: Value, b: Operand): Value {
  return binary("Add", a, b, (gradient) => [gradient, gradient]);
}

export function subtract(a: Value, b: Operand): Value {
  return binary("Sub", a, b, (gradient) => [gradient, multiply(gradient, -1)]);
}

export function multiply(a: Value, b: Operand): Value {
  return binary("Mul", a, b, (gradient, right) => [multiply(gradient, right), multiply(gradient, a)]);
}

export function divide(a: Value, b: Operand): Value {
  return binary("Div", a, b, (gradient, right, quotient) => {
    const scaled = divide(gradient, right);
    return [scaled, multiply(multiply(scaled, quotient), -1)];
  });
}

/** The sum over some axes, which are kept with extent 1. */
export function sum(value: Value, axes: readonly number[]): Value {
  const { graph } = value;
  const shape = value.shape.map((extent, axis) => (axes.includes(axis) ? 1 : extent));
  return withGradient(node("ReduceSum", [value, graph.integers(axes)], { shape }), {
    inputs: [value],
    backward: (gradient) => [node("Expand", [gradient, graph.integers(value.shape)], { shape: value.shape })],
  });
}

export function mean(value: Value, axes: readonly number[]): Value {
  return multiply(sum(value, axes), 1 / sizeOf(axes.map((axis) => value.shape[axis]!)));
}

/** A negative extent, such as a product with `ANY_BATCH`, is left to run time. */
export function reshape(value: Value, extents: Shape): Value {
  const shape = extents.map((extent) => (extent < 0 ? ANY_BATCH : extent));
  if (sameShape(value.shape, shape)) return value;
  return withGradient(node("Reshape", [value, value.graph.integers(shape)], { shape }), {
    inputs: [value],
    backward: (gradient) => [reshape(gradient, value.shape)],
  });
}

export function transpose(value: Value, perm: readonly number[]): Value {
  const shape = perm.map((axis) => value.shape[axis]!);
  const inverse = perm.map((_, axis) => perm.indexOf(axis));
  return withGradient(node("Transpose", [value], { shape, attributes: { perm } }), {
    inputs: [value],
    backward: (gradient) => [transpose(gradient, inverse)],
  });
}
