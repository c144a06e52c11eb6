import { multiply, reshape, sum } from "../../dist/engine/graph/arithmetic.js";
import { GraphBuilder } from "../../dist/engine/graph/builder.js";
import { gradientsOfMean } from "../../dist/engine/graph/gradients.js";
import { Session } from "../../dist/engine/graph/session.js";
import { floatTensor, sizeOf } from "../../dist/engine/graph/tensor.js";
import { constant, input, output } from "../../dist/engine/graph/value.js";
import { Random } from "../../dist/random.js";

export function randomTensor(shape, ...stream) {
  const random = new Random("tensor", ...shape, ...stream);
  return floatTensor(
    Float32Array.from({ length: sizeOf(shape) }, () => 2 * random.fraction() - 1),
    shape,
  );
}

/** An operator's result, and its inputs' gradients when the result's own gradient is the random tensor `above`. */
export async function differentiate(operator, tensors) {
  const graph = new GraphBuilder();
  const inputs = tensors.map((tensor, index) => input(graph, `x${index}`, tensor));
  const result = operator(...inputs);
  const above = randomTensor(result.shape, "above");
  const weighted = reshape(multiply(result, constant(graph, above.data, above.shape)), [above.data.length]);
  output("result", result);
  gradientsOfMean(sum(weighted, [0]), inputs).forEach((gradient, index) => output(`dx${index}`, gradient));
  const session = await Session.create(graph.model());
  const outputs = await session.run(Object.fromEntries(tensors.map((tensor, index) => [`x${index}`, tensor])));
  await session.release();
  return { result: outputs.result, above, gradients: tensors.map((_, index) => outputs[`dx${index}`]) };
}
