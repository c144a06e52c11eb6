import { z } from "zod";
import { logSoftmax, softmax, toFloat } from "../graph/activations.js";
import { add, multiply, reshape, sum } from "../graph/arithmetic.js";
import { node, type Value } from "../graph/value.js";
import type { Network } from "../network.js";

/** What every network that gives one class a row is told. */
export const classifierFields = {
  classes: z.int().min(2),
  labelSmoothing: z.number().min(0).lt(1),
  /** Whether a row's training loss is multiplied by its class's entry in the constant `classWeights`. */
  weighsClasses: z.boolean(),
};

type ClassifierSpec = z.infer<z.ZodObject<typeof classifierFields>>;

/** Whole-number labels with an extent of 1 on `axis`, as 0s and 1s along it. A label that is no class gives all 0s. */
export function oneHot(labels: Value, classes: number, axis: number): Value {
  const shape = labels.shape.with(axis, classes);
  const data = Int32Array.from({ length: classes }, (_, index) => index);
  const ids = labels.graph.constant({ type: "int32", shape: shape.map(() => 1).with(axis, classes), data });
  return toFloat(node("Equal", [labels, ids], { shape, type: "bool" }));
}

/** The targets, loss and predictions of a network whose output is [batch, classes] logits. */
export function softmaxClassifier(spec: ClassifierSpec): Pick<Network, "targets" | "loss" | "predictions"> {
  const { classes, labelSmoothing, weighsClasses } = spec;
  return {
    targets: { label: { type: "int32", shape: [] } },
    loss(logits, { label }, scope) {
      const batch = logits.shape[0]!;
      const truth = oneHot(reshape(label!, [batch, 1]), classes, 1);
      // Reported losses are plain cross-entropy, so that runs with and without these options compare.
      let target = truth;
      if (scope.isTraining && labelSmoothing > 0) {
        target = add(multiply(truth, 1 - labelSmoothing), labelSmoothing / classes);
      }
      if (scope.isTraining && weighsClasses) {
        target = multiply(target, sum(multiply(truth, scope.constant("classWeights", [classes])), [1]));
      }
      return multiply(reshape(sum(multiply(logSoftmax(logits, 1), target), [1]), [batch]), -1);
    },
    predictions: (logits) => ({ probabilities: softmax(logits, 1) }),
  };
}
