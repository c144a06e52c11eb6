import { decodeSafetensors, encodeSafetensors } from "../io/safetensors.js";
import { GraphBuilder } from "./graph/builder.js";
import { Session } from "./graph/session.js";
import { floatTensor, sameShape, type Tensor } from "./graph/tensor.js";
import { ANY_BATCH, constant, output, type Value } from "./graph/value.js";
import { batchInputs, unpack, type WeightLayout, weightSegments } from "./layout.js";
import type { Constants, Network, Scope } from "./network.js";

/** Every tensor of a trained network, by name: parameters, statistics and constants. */
export type ModelTensors = Record<string, { shape: readonly number[]; data: Float32Array }>;

export function constantTensors(layout: WeightLayout, constants: Constants): ModelTensors {
  const entries = Object.entries(layout.constants);
  return Object.fromEntries(entries.map(([name, shape]) => [name, floatTensor(constants[name]!, shape)]));
}

export function encodeConstants(layout: WeightLayout, constants: Constants): Uint8Array {
  return encodeSafetensors(constantTensors(layout, constants));
}

export function decodeConstants(bytes: Uint8Array): Constants {
  return Object.fromEntries(Object.entries(decodeSafetensors(bytes).tensors).map(([name, { data }]) => [name, data]));
}

/** The content of `model.safetensors`. */
export function encodeModelFile(layout: WeightLayout, weights: Float32Array, constants: Constants): Uint8Array {
  return encodeSafetensors({ ...unpack(weights, weightSegments(layout)), ...constantTensors(layout, constants) });
}

/** A scope in which every tensor is a constant of the graph. */
export function frozenScope(graph: GraphBuilder, tensors: ModelTensors): Scope {
  const fixed = (name: string, shape: readonly number[]): Value => {
    if (!Object.hasOwn(tensors, name)) throw new Error(`the model has no tensor "${name}"`);
    const stored = tensors[name]!;
    if (!sameShape(stored.shape, shape))
      throw new Error(`the model's "${name}" is ${stored.shape.join("×")}, where ${shape.join("×")} is needed`);
    return constant(graph, stored.data, shape);
  };
  const onlyInTraining = () => {
    throw new Error("the network must not draw noise or update statistics outside training");
  };
  return {
    isTraining: false,
    parameter: fixed,
    statistic: fixed,
    constant: fixed,
    update: onlyInTraining,
    noise: onlyInTraining,
  };
}

/** A session from the network's input columns to its predictions; `withLoss` adds the targets and a `loss` a row. */
export function inferenceSession(network: Network, tensors: ModelTensors, { withLoss = false } = {}): Promise<Session> {
  const graph = new GraphBuilder();
  const scope = frozenScope(graph, tensors);
  const result = network.forward(batchInputs(graph, network.inputs, ANY_BATCH), scope);
  for (const [name, value] of Object.entries(network.predictions(result, scope))) output(name, value);
  if (withLoss) output("loss", network.loss(result, batchInputs(graph, network.targets, ANY_BATCH), scope));
  return Session.create(graph.model());
}

/** One row of a batch, as a view. */
export function rowOf<Data extends Tensor["data"]>({ data, shape }: Tensor<Data>, row: number): Data {
  const width = data.length / shape[0]!;
  return data.subarray(row * width, (row + 1) * width) as Data;
}
