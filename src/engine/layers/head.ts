import { z } from "zod";
import { relu } from "../graph/activations.js";
import type { Network } from "../network.js";
import { dense, dropout, glorot, standardized } from "./dense.js";

export const headFields = {
  dimension: z.int().min(1),
  hidden: z.array(z.int().min(1)),
  dropout: z.number().min(0).lt(1),
  classes: z.int().min(1),
};

const FIRST_LAYER_GAIN = 0.1;
const OUTPUT_GAIN = 1.2;

/** Dense layers on standardized embeddings, with one logit a class. Dropout follows each hidden layer, or the input where there is none. */
export function denseHead(
  spec: z.infer<z.ZodObject<typeof headFields>>,
): Omit<Network, "spec" | "targets" | "loss" | "predictions"> {
  return {
    inputs: { features: { type: "float32", shape: [spec.dimension] } },
    stepsPerCall: 16,
    recyclesMemory: true,
    inferenceBatch: 256,
    forward({ features }, scope) {
      let rows = standardized(scope, "features", features!);
      // Random weights on the features are noise that short runs on few rows never train away. So a lone layer starts
      // at 0, and a first hidden layer small.
      if (spec.hidden.length === 0) return dense(scope, "output", dropout(scope, rows, spec.dropout), spec.classes, 0);
      spec.hidden.forEach((units, index) => {
        const initial = glorot(rows.shape[1]!, units, index === 0 ? FIRST_LAYER_GAIN : 1);
        rows = dropout(scope, relu(dense(scope, `hidden${index + 1}`, rows, units, initial)), spec.dropout);
      });
      // Orthogonal, so that the hidden layer learns every class at the same pace.
      return dense(scope, "output", rows, spec.classes, { orthogonal: OUTPUT_GAIN });
    },
  };
}
