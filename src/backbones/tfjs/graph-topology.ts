import { inDependencyOrder } from "../dependency-order.js";
import type { GraphNode } from "./graph-node.js";
import { convertGraphNode, graphEnding, graphRole } from "./graph-operators.js";
import type { Step, Topology } from "./topology.js";
import { ConversionError } from "./lazy-activation.js";
import type { Constant } from "./weights.js";

export interface Signature {
  outputs?: Record<string, { name?: string }>;
}

/** The steps of a TF.js graph model. */
export function graphTopology(nodes: GraphNode[], weights: Map<string, Constant>, signature?: Signature): Topology {
  const byName = new Map(nodes.map((node) => [node.name, node]));
  // "^name" only orders execution, and "name:1" is a node's second output.
  const operandsOf = ({ input = [] }: GraphNode) =>
    input.filter((name) => !name.startsWith("^")).map((name) => name.replace(/:0$/, ""));
  const producerOf = (operand: string) => operand.replace(/:\d+$/, "");
  const unknown = nodes.flatMap(operandsOf).find((operand) => !byName.has(producerOf(operand)));
  if (unknown !== undefined) throw new Error(`it refers to a node "${unknown}" that it does not hold`);
  const placeholders = nodes.filter(({ op }) => op === "Placeholder");
  const image = placeholders.find((node) => node.attr?.shape?.shape?.dim?.length === 4) ?? placeholders[0];
  if (!image) throw new Error("it has no input");

  const layers = new Set<string>();
  const ordered = inDependencyOrder(nodes, (node) =>
    operandsOf(node).flatMap((name) => byName.get(producerOf(name)) ?? []),
  );
  const steps = ordered.map((node): Step => {
    const { name, op } = node;
    const operands = operandsOf(node);
    const inputs = [...new Set(operands.map(producerOf))].filter((operand) => layers.has(operand));
    const isLayer = node === image || (inputs.length > 0 && op !== "Shape");
    if (isLayer) layers.add(name);
    const convert: Step["convert"] = (values, savedShape) => {
      if (op !== "Const") return convertGraphNode(node, values, savedShape);
      const weight = weights.get(name);
      if (!weight) throw new ConversionError("has no value in the weight manifest");
      return weight;
    };
    const [role, ending] = [graphRole(node), graphEnding(node)];
    return { name, aliases: [`${name}:0`], operator: op, role, ending, inputs, groups: [], operands, isLayer, convert };
  });

  const declared = Object.entries(signature?.outputs ?? {}).map(([key, { name }]) => producerOf(name ?? key));
  const output = declared.find((name) => layers.has(name)) ?? [...layers].at(-1)!;
  const inputShape = image.attr?.shape?.shape?.dim?.slice(1).map(({ size }) => Number(size ?? -1)) ?? [-1, -1, 3];
  return { steps, input: image.name, inputShape, output, guess: guessFrom(steps) };
}

function guessFrom(steps: Step[]): Topology["guess"] {
  if (steps.some(({ name }) => /(^|\/)(hub_input|module_apply_\w+|keras_layer(_\d+)?)\//.test(name))) {
    return { preprocess: "unit", reason: "it comes from TF Hub, whose image models take [0, 1]" };
  }
  return { preprocess: "tf", reason: "the file does not say, and most TensorFlow image models take [-1, 1]" };
}
