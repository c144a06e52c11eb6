// Layers along the last axis, as a transformer has them.
import { softmax } from "./activations.js";
import { add, mean, multiply, reshape, subtract, sumTo, transpose } from "./arithmetic.js";
import { batchedProduct } from "./batched-product.js";
import { split } from "./strips.js";
import { constant, node, type Value, withGradient } from "./value.js";

export function layerNormalize(rows: Value, gain: Value, bias: Value, epsilon: number): Value {
  const { graph, shape } = rows;
  const [attributes, last] = [{ epsilon: { float: epsilon } }, [shape.length - 1]];
  return withGradient(node("LayerNormalization", [rows, gain, bias], { attributes }), {
    inputs: [rows, gain, bias],
    backward(gradient) {
      const ones = constant(graph, new Float32Array(shape.at(-1)!).fill(1));
      const [name, , inverse] = graph.nodeWithOutputs("LayerNormalization", [rows.name, ones.name], attributes, 3);
      const standard: Value = { graph, name: name!, type: "float32", shape };
      const scaled = multiply(gradient, gain);
      const along = add(multiply(standard, mean(multiply(scaled, standard), last)), mean(scaled, last));
      const ofRows = multiply(subtract(scaled, along), { ...standard, name: inverse!, shape: shape.with(-1, 1) });
      return [ofRows, sumTo(multiply(gradient, standard), gain.shape), sumTo(gradient, bias.shape)];
    },
  });
}

/** Equal parts of the last axis. */
export function equalParts(rows: Value, count: number): Value[] {
  if (count === 1) return [rows];
  const [axis, width] = [rows.shape.length - 1, rows.shape.at(-1)! / count];
  return split(rows, new Array<number>(count).fill(width), axis).map((part, place) =>
    withGradient(part, {
      inputs: [rows],
      backward(gradient) {
        const pads = [place, count - 1 - place].flatMap((parts) => [...new Array<number>(axis).fill(0), parts * width]);
        return [node("Pad", [gradient, rows.graph.integers(pads)], { shape: rows.shape })];
      },
    }),
  );
}

/** Scaled dot-product attention. Each is [batch, tokens, channels]. */
export function attend(queries: Value, keys: Value, values: Value, heads: number): Value {
  const width = queries.shape[2]! / heads;
  const byHead = (tokens: Value, order: number[]) =>
    transpose(reshape(tokens, [...tokens.shape.slice(0, 2), heads, width]), order);
  const scores = multiply(batchedProduct(byHead(queries, [0, 2, 1, 3]), byHead(keys, [0, 2, 3, 1])), width ** -0.5);
  const mixed = batchedProduct(softmax(scores, 3), byHead(values, [0, 2, 1, 3]));
  return reshape(transpose(mixed, [0, 2, 1, 3]), queries.shape);
}
