import { multiply, subtract, sum } from "./arithmetic.js";
import { DATA_TYPE } from "./onnx.js";
import { node, scalar, withGradient, type Value } from "./value.js";

export function toFloat(value: Value): Value {
  if (value.type === "float32") return value;
  return node("Cast", [value], { type: "float32", attributes: { to: DATA_TYPE.float32 } });
}

/** 1 where the value exceeds the limit and 0 elsewhere. */
export function exceeds(value: Value, limit: number): Value {
  return toFloat(node("Greater", [value, scalar(value.graph, limit)], { type: "bool" }));
}

export function relu(value: Value): Value {
  const result = node("Relu", [value]);
  return withGradient(result, { inputs: [value], backward: (gradient) => [multiply(gradient, exceeds(result, 0))] });
}

export function softmax(value: Value, axis: number): Value {
  const result = node("Softmax", [value], { attributes: { axis } });
  return withGradient(result, {
    inputs: [value],
    backward: (gradient) => [multiply(result, subtract(gradient, sum(multiply(gradient, result), [axis])))],
  });
}

// Smaller probabilities would become subnormal in a gradient, and some CPUs multiply those a hundred times slower.
const LEAST_LOG_PROBABILITY = -50;

export function logSoftmax(value: Value, axis: number): Value {
  const result = node("LogSoftmax", [value], { attributes: { axis } });
  return withGradient(result, {
    inputs: [value],
    backward: (gradient) => {
      const probabilities = node("Exp", [node("Clip", [result, value.graph.scalar(LEAST_LOG_PROBABILITY)])]);
      return [subtract(gradient, multiply(probabilities, sum(gradient, [axis])))];
    },
  });
}

export function sigmoid(value: Value): Value {
  const result = node("Sigmoid", [value]);
  return withGradient(result, {
    inputs: [value],
    backward: (gradient) => [multiply(gradient, subtract(result, multiply(result, result)))],
  });
}

/** log(1 + eˣ). */
export function softplus(value: Value): Value {
  return withGradient(node("Softplus", [value]), {
    inputs: [value],
    backward: (gradient) => [multiply(gradient, sigmoid(value))],
  });
}
