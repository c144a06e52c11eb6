import type { GraphBuilder } from "../engine/graph/builder.js";
import type { OnnxModel } from "../engine/graph/onnx.js";
import type { Shape, Size } from "../engine/graph/tensor.js";
import type { Architecture } from "./architectures/architecture.js";
import type { Described } from "./architectures/families.js";

/** What a layer does, as far as choosing a cut needs to know. */
export type Role =
  | "dense"
  | "convolution"
  | "bias"
  | "rectifier"
  | "probability"
  | "pool"
  | "padding"
  | "dropout"
  | "identity"
  | "reshape"
  | "other";

export interface Layer {
  name: string;
  /** Other names that `--layer` accepts. */
  aliases: string[];
  operator: string;
  role: Role;
  /** Whether a convolution treats each channel, or each group of them, apart. */
  isGrouped?: boolean;
  /** The role of an activation that is built into the layer. */
  ending?: Role;
  /** The layers whose activations this one reads; weights and shapes do not count. */
  inputs: string[];
  /** The nested models that hold it, outermost first. */
  groups: string[];
  /** The paths of the modules that it was exported from, where its name does not show them. */
  scopes?: string[];
}

export interface Activation {
  /** Without the batch, channels last: a map is [height, width, channels]. */
  shape: Shape;
  /** Adds what is still missing to the trace's graph and names the value. A map is laid out NCHW. */
  emit(): string;
}

/** Why a layer cannot be computed: `layer` is itself, or the one upstream that is at fault. */
export interface Obstacle {
  layer: string;
  operator: string;
  reason: string;
}

export interface ImageInput {
  name: string;
  channels: number;
  isChannelsLast: boolean;
  /** An ONNX data type. */
  dataType: number;
}

/** A model laid out for one image size. */
export interface Trace {
  input: ImageInput;
  outcomes: Map<string, Activation | Obstacle>;
  /** Takes the nodes that follow the cut. */
  graph: GraphBuilder;
  /** Every node from `input` on, those of `graph` included. */
  model(): OnnxModel;
  acceptsBatches(layers: readonly string[]): Promise<boolean>;
}

/** How a model's pixels are probably to be scaled. `reason` follows "because". */
export interface Guess {
  preprocess: string;
  reason: string;
  /** Whether the model's files say so. */
  isStated?: boolean;
}

/** A model as its author saved it, in any format. */
export interface SourceModel {
  contentHash: string;
  /** The size that it was saved with, or a usual one where it leaves the size open. */
  size: Size;
  guess: Guess;
  /** In dependency order. */
  layers: Layer[];
  output: string;
  /** Whether `output` is named as an embedding, so that nothing before it counts as a classifier. */
  endsInEmbedding?: boolean;
  /** Set where Headstart has a description of the model, so that nothing about it need be guessed. */
  architecture?: Architecture;
  /** For fine-tuning. A description may exist for a model that is otherwise read from its graph. */
  describe?(): Described | undefined;
  trace(size: Size): Promise<Trace>;
}

export const USUAL_IMAGE_SIZE = 224;
/** Beside its patches, a transformer may have a class token, a distillation token and registers. */
export const MOST_EXTRA_TOKENS = 8;

export function isObstacle<T extends object>(outcome: T | Obstacle): outcome is Obstacle {
  return "reason" in outcome;
}

export function shapeIn({ outcomes }: Trace, layer: string): Shape | undefined {
  const outcome = outcomes.get(layer);
  return outcome && !isObstacle(outcome) ? outcome.shape : undefined;
}

/** Whether an activation has one position only, as [n] and [1, 1, n] do. */
export function isVector(shape: Shape | undefined): boolean {
  return shape !== undefined && shape.slice(0, -1).every((extent) => extent === 1);
}

/** The named layers and all that they depend on, in dependency order. */
export function upstreamOf(layers: readonly Layer[], names: readonly string[]): Layer[] {
  const needed = new Set(names);
  for (const { name, inputs } of layers.toReversed()) {
    if (needed.has(name)) for (const input of inputs) needed.add(input);
  }
  return layers.filter(({ name }) => needed.has(name));
}

export const hasWeights = ({ role }: Layer) => role === "convolution" || role === "dense";
