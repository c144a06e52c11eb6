import { z } from "zod";
import { relu } from "../graph/activations.js";
import { classifierFields, softmaxClassifier } from "./cross-entropy.js";
import { dense, dropout, standardized } from "./layers.js";
import type { Network } from "./network.js";

export const headSpec = z.strictObject({
  kind: z.literal("head"),
  dimension: z.int().min(1),
  hidden: z.array(z.int().min(1)),
  dropout: z.number().min(0).lt(1),
  ...classifierFields,
});

export type HeadSpec = z.infer<typeof headSpec>;

/** Dense layers on standardized embeddings. Dropout follows each hidden layer, or the input where there is none. */
export function head(spec: HeadSpec): Network {
  return {
    inputs: { features: { type: "float32", shape: [spec.dimension] } },
    stepsPerCall: 16,
    inferenceBatch: 256,
    forward({ features }, scope) {
      let rows = standardized(scope, "features", features!);
      if (spec.hidden.length === 0) rows = dropout(scope, rows, spec.dropout);
      spec.hidden.forEach((units, index) => {
        rows = dropout(scope, relu(dense(scope, `hidden${index + 1}`, rows, units)), spec.dropout);
      });
      // Random output weights would be noise that short runs on few rows never train away.
      return dense(scope, "output", rows, spec.classes, 0);
    },
    ...softmaxClassifier(spec),
  };
}
