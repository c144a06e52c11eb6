import * as z from "zod";
import { relu } from "../../engine/graph/activations.js";
import { add, multiply, reshape, subtract, sum } from "../../engine/graph/arithmetic.js";
import { denseHead, headFields } from "../../engine/layers/head.js";
import { defineNetwork } from "../../engine/network.js";

/** A squared error curves far more than a cross-entropy. Scaled so, a head's usual rates and decays suit it. */
const GAIN = 0.2;
/** Errors beyond so many deviations count in proportion, and no longer squared (Huber's loss). */
const OUTLIER = 2;

/** A head that gives standardized numbers. `known` is 0 for those that a row lacks. */
export const regressor = defineNetwork(z.strictObject({ kind: z.literal("regressor"), ...headFields }), (spec) => {
  const [head, column] = [denseHead(spec), { type: "float32", shape: [spec.classes] } as const];
  return {
    ...head,
    targets: { values: column, known: column },
    forward: (inputs, scope) => multiply(head.forward(inputs, scope), GAIN),
    loss(estimates, { values, known }) {
      const errors = multiply(subtract(estimates, values!), known!);
      const excess = add(relu(subtract(errors, OUTLIER)), relu(subtract(multiply(errors, -1), OUTLIER)));
      const losses = subtract(multiply(errors, errors), multiply(excess, excess));
      return multiply(reshape(sum(losses, [1]), [estimates.shape[0]!]), 0.5);
    },
    predictions: (estimates) => ({ estimates }),
  };
});
