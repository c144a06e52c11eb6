import { relu } from "./activations.js";
import { add, multiply, reshape } from "./arithmetic.js";
import { DATA_TYPE } from "./onnx.js";
import { sizeOf } from "./tensor.js";
import { node, scalar, withGradient, type Value } from "./value.js";

/** From values [nodes, ...] and node numbers [nodes, neighbours], each neighbour's values: [nodes, neighbours, ...]. */
export function ofNeighbours(values: Value, neighbours: Value): Value {
  const { graph } = values;
  const rest = values.shape.slice(1);
  const indices = node("Cast", [neighbours], { type: "int64", attributes: { to: DATA_TYPE.int64 } });
  return withGradient(node("Gather", [values, indices], { shape: [...neighbours.shape, ...rest] }), {
    inputs: [values],
    flops: sizeOf([...neighbours.shape, ...rest]),
    backward(gradient) {
      const edges = sizeOf(neighbours.shape);
      const zeros = node("Expand", [scalar(graph, 0), graph.integers(values.shape)], { shape: values.shape });
      const [targets, parts] = [reshape(indices, [edges, 1]), reshape(gradient, [edges, ...rest])];
      return [node("ScatterND", [zeros, targets, parts], { attributes: { reduction: "add" } })];
    },
  });
}

export function leakyRelu(value: Value, slope: number): Value {
  return add(multiply(value, slope), multiply(relu(value), 1 - slope));
}
