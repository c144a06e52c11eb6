import { toFloat } from "../graph/activations.js";
import { node, type Value } from "../graph/value.js";

/** Whole-number labels with an extent of 1 on `axis`, as 0s and 1s along it. A label that is no class gives all 0s. */
export function oneHot(labels: Value, classes: number, axis: number): Value {
  const shape = labels.shape.with(axis, classes);
  const data = Int32Array.from({ length: classes }, (_, index) => index);
  const ids = labels.graph.constant({ type: "int32", shape: shape.map(() => 1).with(axis, classes), data });
  return toFloat(node("Equal", [labels, ids], { shape, type: "bool" }));
}
