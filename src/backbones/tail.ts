// For fine-tuning, a backbone is divided into a frozen _stem_ and the _tail_ of its last blocks, which is trained.
import * as z from "zod";
import { toFloat } from "../engine/graph/activations.js";
import { mean, reshape, transpose } from "../engine/graph/arithmetic.js";
import { batchedProduct } from "../engine/graph/batched-product.js";
import { type Shape, sizeOf } from "../engine/graph/tensor.js";
import { constant, node, type Value } from "../engine/graph/value.js";
import type { ModelTensors } from "../engine/model.js";
import type { Scope } from "../engine/network.js";
import type { Layers } from "./architectures/architecture.js";
import { described, type Described } from "./architectures/families.js";
import { frozenLayers, type WeightSource } from "./architectures/frozen-layers.js";
import { Settings } from "./architectures/settings.js";
import { trainableLayers } from "./architectures/trainable-layers.js";
import { CLASS_TOKEN } from "./backbone.js";

/** The name of a stem's output: float16, as a map with its channels first or as tokens. */
export const MAPS = "maps";
/** In a network, the names of a tail's weights begin with this. */
export const TAIL = "backbone.";

const shapeSchema = z.array(z.int().min(0));

/** All that a worker needs to build a tail, but for the values of its weights. */
export const tailSpec = z.strictObject({
  config: z.record(z.string(), z.unknown()),
  shapes: z.record(z.string(), shapeSchema),
  /** The place of its first block, and the shape of what that reads. */
  first: z.int().min(1),
  input: shapeSchema,
});
export type TailSpec = z.infer<typeof tailSpec>;

/** Where `tensors` are given, they are the values of the tail's weights, by their names in a network. */
export function tailOf({ config, shapes }: TailSpec, tensors: ModelTensors = {}): Described {
  const stored = Object.entries(shapes).map(
    ([name, shape]) => [name, { dtype: "F32", shape, floats: () => tensors[TAIL + name]?.data }] as const,
  );
  return described(new Settings("the backbone's configuration", config), new Map(stored), { areRenamed: true });
}

/** The embedding of a frozen tail, whose maps are [batch, channels, height, width]. */
export function frozenEmbedding({ architecture }: Described, first: number, input: Value, layers: Layers): Value {
  const last = architecture.blocks.slice(first).reduce((value, block) => block.run(value, layers), input);
  const { graph, shape } = last;
  const result = { shape: [shape[0]!, shape.length === 4 ? shape[1]! : shape[2]!] };
  const pooled = architecture.embedding.endsWith(CLASS_TOKEN)
    ? node("Gather", [last, graph.integers([0])], { attributes: { axis: 1 } })
    : node("GlobalAveragePool", [shape.length === 4 ? last : transpose(last, [0, 2, 1])]);
  return node("Flatten", [pooled], result);
}

/** A stem's maps, through a tail whose weights are a network's. */
export function embeddingOf(model: Described, first: number, maps: Value, scope: Scope): Value {
  const source: WeightSource = (name, shape) =>
    /running_(mean|var)$/.test(name)
      ? scope.statistic(TAIL + name, shape, 0)
      : reshape(scope.parameter(TAIL + name, declared(shape), 0), shape);
  const [{ weights, architecture }, input] = [model, toFloat(maps)];
  if (!scope.isTraining) return frozenEmbedding(model, first, input, frozenLayers(maps.graph, weights, source));

  const layers = trainableLayers(weights, source, (name, value) => scope.update(TAIL + name, value));
  const [batch, ...rest] = input.shape as [number, ...number[]];
  const planes = () => reshape(transpose(reshape(input, [batch, sizeOf(rest)]), [1, 0]), [...rest, batch]);
  const last = architecture.blocks
    .slice(first)
    .reduce((value, block) => block.run(value, layers), rest.length === 3 ? planes() : input);
  if (last.shape.length === 4) return transpose(reshape(layers.average(last), [last.shape[0]!, batch]), [1, 0]);
  const firstToken = () =>
    batchedProduct(constant(maps.graph, new Float32Array(last.shape[1]!).fill(1, 0, 1), [1, last.shape[1]!]), last);
  return reshape(architecture.embedding.endsWith(CLASS_TOKEN) ? firstToken() : mean(last, [1]), [
    batch,
    last.shape[2]!,
  ]);
}

/** The trainer would cut a matrix into strips, and ONNX Runtime scales a tensor very slowly whose last axes are 1. */
export const declared = (shape: Shape): Shape => (shape.length > 1 ? [1, shape[0]!, sizeOf(shape.slice(1))] : shape);
