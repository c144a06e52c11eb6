import { z } from "zod";
import { relu } from "../../../engine/graph/activations.js";
import { dense, dropout, glorot, standardized } from "../../../engine/layers/dense.js";
import { defineNetwork } from "../../../engine/network.js";
import { classifierFields, softmaxClassifier } from "./softmax.js";

export const headSpec = z.strictObject({
  kind: z.literal("head"),
  dimension: z.int().min(1),
  hidden: z.array(z.int().min(1)),
  dropout: z.number().min(0).lt(1),
  ...classifierFields,
});

const FIRST_LAYER_GAIN = 0.1;
const OUTPUT_GAIN = 1.2;

/** Dense layers on standardized embeddings. Dropout follows each hidden layer, or the input where there is none. */
export const head = defineNetwork(headSpec, (spec) => {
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
    ...softmaxClassifier(spec),
  };
});
