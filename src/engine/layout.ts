import { Random } from "../random.js";
import { GraphBuilder } from "./graph/builder.js";
import { flopsOf } from "./graph/gradients.js";
import { floatTensor, sizeOf, type Shape, type Tensor, type TensorSpec } from "./graph/tensor.js";
import { input, type Value } from "./graph/value.js";
import { initialize } from "./initializers.js";
import type { Initializer, Network, Scope } from "./network.js";

/** A named tensor's place in a flat vector. */
export interface Segment {
  name: string;
  shape: Shape;
  offset: number;
}

/** A network's *weights* are one vector: its parameters, then its statistics. */
export interface WeightLayout {
  parameters: Segment[];
  statistics: Segment[];
  constants: Record<string, Shape>;
  parameterCount: number;
  weightCount: number;
  /** The arithmetic of one row's forward pass. */
  flopsPerRow: number;
  initialWeights(seed: number): Float32Array;
}

/** Graph inputs for a batch of rows, named `<prefix><column>`. */
export function batchInputs(graph: GraphBuilder, columns: Record<string, TensorSpec>, batch: number, prefix = "") {
  const entries = Object.entries(columns).map(([name, { type, shape }]): [string, Value] => [
    name,
    input(graph, prefix + name, { type, shape: [batch, ...shape] }),
  ]);
  return Object.fromEntries(entries);
}

/** Finds a network's tensors by running its description once. */
export function layoutOf(network: Network): WeightLayout {
  const graph = new GraphBuilder();
  const shapes = () => new Map<string, Shape>();
  const [parameters, statistics, constants] = [shapes(), shapes(), shapes()];
  const initializers = new Map<string, Initializer>();
  const declareIn =
    (declared: Map<string, Shape>) =>
    (name: string, shape: Shape, initial: Initializer = 0) => {
      declared.set(name, shape);
      initializers.set(name, initial);
      return input(graph, name, { type: "float32", shape });
    };
  const scope: Scope = {
    isTraining: true,
    parameter: declareIn(parameters),
    statistic: declareIn(statistics),
    constant: declareIn(constants),
    update: () => undefined,
    noise: (shape) => input(graph, "noise", { type: "uint16", shape }),
  };
  const output = network.forward(batchInputs(graph, network.inputs, 1), scope);
  const losses = network.loss(output, batchInputs(graph, network.targets, 1), scope);
  network.predictions(output, scope);

  const segments = laidOut([...parameters, ...statistics]);
  const weightCount = lengthOf(segments);
  return {
    parameters: segments.slice(0, parameters.size),
    statistics: segments.slice(parameters.size),
    constants: Object.fromEntries(constants),
    parameterCount: lengthOf(segments.slice(0, parameters.size)),
    weightCount,
    flopsPerRow: flopsOf(losses),
    initialWeights(seed) {
      const weights = new Float32Array(weightCount);
      for (const segment of segments) {
        const random = new Random(seed, "initial", segment.name);
        initialize(slice(weights, segment), segment.shape, initializers.get(segment.name)!, random);
      }
      return weights;
    },
  };
}

export function weightSegments({ parameters, statistics }: WeightLayout): Segment[] {
  return [...parameters, ...statistics];
}

/** Places named tensors one after another. */
export function laidOut(tensors: Iterable<readonly [name: string, shape: Shape]>): Segment[] {
  let offset = 0;
  return Array.from(tensors, ([name, shape]) => {
    const segment = { name, shape, offset };
    offset += sizeOf(shape);
    return segment;
  });
}

export function lengthOf(segments: readonly Segment[]): number {
  return segments.reduce((length, { shape }) => length + sizeOf(shape), 0);
}

export function slice(vector: Float32Array, { offset, shape }: Segment): Float32Array {
  return vector.subarray(offset, offset + sizeOf(shape));
}

/** Views of a flat vector, by name. */
export function unpack(vector: Float32Array, segments: readonly Segment[]): Record<string, Tensor<Float32Array>> {
  return Object.fromEntries(segments.map((part) => [part.name, floatTensor(slice(vector, part), part.shape)]));
}

export function pack(tensors: Record<string, Tensor>, segments: readonly Segment[]): Float32Array {
  const vector = new Float32Array(lengthOf(segments));
  for (const { name, offset } of segments) vector.set(tensors[name]!.data as Float32Array, offset);
  return vector;
}
