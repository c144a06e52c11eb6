import * as z from "zod";
import { MAPS } from "../../backbones/tail.js";
import { toFloat } from "../../engine/graph/activations.js";
import { add, multiply, reshape } from "../../engine/graph/arithmetic.js";
import { OPSET } from "../../engine/graph/builder.js";
import { ANY_BATCH, node, type Value } from "../../engine/graph/value.js";
import { largestProduct, meanOfLargest } from "../../engine/neighbours/in-graph.js";
import { defineNetwork } from "../../engine/network.js";

/** The bank is kept in tensors `bank.0`, `bank.1` and so on, each with at most so many patches as its columns. */
export const PART = 1024;
/** An image's score is the mean distance of this share of its patches, the worst. */
const WORST_SHARE = 0.01;

/** [batch] from the map of distances. */
export function scoreOf(map: Value, opset = OPSET): Value {
  const patches = map.shape[1]! * map.shape[2]!;
  return reshape(meanOfLargest(reshape(map, [ANY_BATCH, patches]), Math.ceil(WORST_SHARE * patches), opset), [
    ANY_BATCH,
  ]);
}

const spec = z.strictObject({
  kind: z.literal("bank"),
  patches: z.tuple([z.int().min(1), z.int().min(1), z.int().min(1)]),
  bank: z.int().min(1),
});

/** Gives each patch's distance to the nearest in a bank of good ones. All have length 1. */
export const bankNetwork = defineNetwork(spec, ({ patches: [rows, columns, channels], bank }) => ({
  inputs: { [MAPS]: { type: "float16", shape: [rows, columns, channels] } },
  targets: {},
  stepsPerCall: 1,
  inferenceBatch: 1,
  forward(inputs, scope) {
    const parts = Array.from({ length: Math.ceil(bank / PART) }, (_, part) =>
      scope.constant(`bank.${part}`, [channels, Math.min(PART, bank - part * PART)]),
    );
    const cosines = largestProduct(reshape(toFloat(inputs[MAPS]!), [ANY_BATCH, channels]), parts);
    return reshape(node("Sqrt", [node("Relu", [add(multiply(cosines, -2), 2)])]), [ANY_BATCH, rows, columns]);
  },
  loss: (map) => scoreOf(map),
  predictions: (map) => ({ score: scoreOf(map), map }),
}));
