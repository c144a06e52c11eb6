import * as z from "zod";
import { FEATURES } from "../backbones/backbone.js";
import { embeddingOf, MAPS, TAIL, tailOf, tailSpec } from "../backbones/tail.js";
import type { Value } from "../engine/graph/value.js";
import { buildNetwork, defineNetwork, type NetworkKind, networkSpec } from "../engine/network.js";

const tunedSpec = z.strictObject({
  kind: z.literal("tuned"),
  tail: tailSpec,
  head: networkSpec,
  /** The head's rate, as a multiple of the tail's. */
  headRate: z.number().positive(),
  /** Set where it gives its embedding in place of the head's predictions. */
  embeds: z.boolean().optional(),
});

/** A backbone's tail and one of the `heads` as one network, which reads a stem's maps. */
export const tunedNetwork = (heads: readonly NetworkKind[]) =>
  defineNetwork(tunedSpec, ({ tail, head: headSpec, headRate, embeds }) => {
    const [model, head] = [tailOf(tail), buildNetwork(heads, headSpec)];
    const embeddings = new WeakMap<Value, Value>();
    return {
      ...head,
      ...(embeds && { digest: (predictions) => predictions }),
      inputs: { [MAPS]: { type: "float16", shape: tail.input } },
      stepsPerCall: 1,
      inferenceBatch: 4,
      rateFactor: (name) => (name.startsWith(TAIL) ? 1 : headRate),
      forward(inputs, scope) {
        const embedding = embeddingOf(model, tail.first, inputs[MAPS]!, scope);
        const output = head.forward({ [FEATURES]: embedding }, scope);
        embeddings.set(output, embedding);
        return output;
      },
      predictions: (output, scope) =>
        embeds ? { [FEATURES]: embeddings.get(output)! } : head.predictions(output, scope),
    };
  });
