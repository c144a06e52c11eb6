import * as z from "zod";
import { sigmoid, softplus, toFloat } from "../../engine/graph/activations.js";
import { add, multiply, reshape, subtract, sum } from "../../engine/graph/arithmetic.js";
import { denseHead, headFields } from "../../engine/layers/head.js";
import { defineNetwork } from "../../engine/network.js";

/** The constant that is added to the logits: each label's log-odds in training, so that a rare one starts out rare. */
export const PRIOR = "output.prior";

/** A head with an independent yes or no for each label. Its loss is the sum of their cross-entropies. */
export const tagger = defineNetwork(z.strictObject({ kind: z.literal("tagger"), ...headFields }), (spec) => {
  const head = denseHead(spec);
  return {
    ...head,
    targets: { labels: { type: "uint8", shape: [spec.classes] } },
    forward: (inputs, scope) => add(head.forward(inputs, scope), scope.constant(PRIOR, [spec.classes])),
    loss(logits, { labels }) {
      const truth = toFloat(labels!);
      // 1 for a no and for a yes, and 0 for `UNSURE`.
      const isKnown = add(multiply(subtract(truth, multiply(truth, truth)), 0.5), 1);
      return reshape(sum(multiply(subtract(softplus(logits), multiply(logits, truth)), isKnown), [1]), [
        logits.shape[0]!,
      ]);
    },
    predictions: (logits) => ({ probabilities: sigmoid(logits) }),
  };
});
