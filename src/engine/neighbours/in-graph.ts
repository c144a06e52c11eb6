// Nearest rows as part of a model. These operators suit the operator set of any backbone that they are joined to.
import { multiply, reshape } from "../graph/arithmetic.js";
import { linear } from "../graph/matrix.js";
import { ANY_BATCH, constant, node, type Value } from "../graph/value.js";

const FIRST_OPSET_WITH_K_AS_INPUT = 10;

/** Of each row, as [batch, 1]. It is a product, since the operators that sum have changed their form. */
export const rowSums = (rows: Value) =>
  linear(rows, constant(rows.graph, new Float32Array(rows.shape[1]!).fill(1), [rows.shape[1]!, 1]));

/** Of each row's largest values, as [batch, 1]. */
export function meanOfLargest({ graph, name: rows }: Value, count: number, opset: number): Value {
  const [name] =
    opset < FIRST_OPSET_WITH_K_AS_INPUT
      ? graph.nodeWithOutputs("TopK", [rows], { k: count }, 2)
      : graph.nodeWithOutputs("TopK", [rows, graph.integers([count])], {}, 2);
  return multiply(rowSums({ graph, name: name!, type: "float32", shape: [ANY_BATCH, count] }), 1 / count);
}

/** Each row's largest product with any column of the matrices, as [batch, 1, 1]. Several narrow ones need less memory. */
export function largestProduct(rows: Value, matrices: Value[]): Value {
  const largest = matrices.map((columns) =>
    node("GlobalMaxPool", [reshape(linear(rows, columns), [ANY_BATCH, 1, columns.shape[1]!])], {
      shape: [ANY_BATCH, 1, 1],
    }),
  );
  return largest.reduce((most, next) => node("Max", [most, next]));
}
