import * as z from "zod";
import { logSoftmax, softmax } from "../../../engine/graph/activations.js";
import { add, multiply, reshape, sum } from "../../../engine/graph/arithmetic.js";
import { floatTensor, type Tensor } from "../../../engine/graph/tensor.js";
import { oneHot } from "../../../engine/layers/one-hot.js";
import { rowOf } from "../../../engine/model.js";
import type { Network } from "../../../engine/network.js";
import { topIndices } from "../../../engine/probabilities.js";
import { brierScore } from "../metrics.js";

/** What every network that gives one class a row is told. */
export const classifierFields = {
  classes: z.int().min(2),
  labelSmoothing: z.number().min(0).lt(1),
  /** Whether a row's training loss is multiplied by its class's entry in the constant `classWeights`. */
  weighsClasses: z.boolean(),
};

type ClassifierSpec = z.infer<z.ZodObject<typeof classifierFields>>;

/** The targets, loss and predictions of a network whose output is [batch, classes] logits. */
export function softmaxClassifier(spec: ClassifierSpec): Pick<Network, "targets" | "loss" | "predictions" | "digest"> {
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
    digest,
  };
}

/** A few numbers a row, in place of one for each class. */
export function digest({ probabilities }: Record<string, Tensor>, { label }: Record<string, Pick<Tensor, "data">>) {
  const rows = Array.from(label!.data as Int32Array, (truth, row) => {
    const ofRow = rowOf(probabilities as Tensor<Float32Array>, row);
    const top = topIndices(ofRow, 5);
    return {
      predicted: top[0]!,
      confidence: ofRow[top[0]!]!,
      inTopFive: Number(top.includes(truth)),
      brier: brierScore(ofRow, truth),
    };
  });
  const names = ["predicted", "confidence", "inTopFive", "brier"] as const;
  return Object.fromEntries(names.map((name) => [name, floatTensor(Float32Array.from(rows, (row) => row[name]))]));
}
