// An architecture is a chain of blocks over named weights. Its names are timm's, and other libraries' are mapped onto them.
import type { Nonlinearity } from "../../engine/graph/nonlinearities.js";
import type { Size } from "../../engine/graph/tensor.js";
import type { Value } from "../../engine/graph/value.js";
import type { Settings } from "./settings.js";
import type { Renaming, Weights } from "./weights.js";

export type { Nonlinearity };

export interface Convolution {
  stride?: number;
  /** By default, half the kernel on each side. `same` is TensorFlow's, which puts an odd pixel at the end. */
  padding?: number | "same";
  /** The batch norm that follows. */
  norm?: { name: string; epsilon: number };
}

/** What blocks are made of. The sizes of a layer, its groups and whether it has a bias are those of its weights. */
export interface Layers {
  convolution(name: string, maps: Value, how?: Convolution): Value;
  /** Along the last axis. `scale` names a factor for each output. */
  linear(name: string, rows: Value, scale?: string): Value;
  /** Along the last axis. */
  layerNorm(name: string, rows: Value, epsilon: number): Value;
  /** A weight of shape [1, 1, channels], as the one token of each image in a batch of `tokens`. */
  token(name: string, tokens: Value): Value;
  maxPool(maps: Value, how: { kernel: number; stride: number; padding: number }): Value;
  /** Over 2×2 positions, or as many as there are at an odd edge. */
  halve(maps: Value): Value;
  /** Enlarges a map that has a side under `side`, as PyTorch's adaptive average pooling does. */
  enlarge(maps: Value, side: number): Value;
  /** The mean over all positions, as a map of one position. */
  average(maps: Value): Value;
  /** Applies layers of the last axis to each position of a map. */
  atEachPosition(maps: Value, apply: (rows: Value) => Value): Value;
}

export interface Block {
  name: string;
  /** Other names for `--layer`: that of the stage which it ends, and those in transformers. */
  aliases?: string[];
  /** Those that end in "block" or "residual" are what `--fine-tune` counts. */
  kind: string;
  run(input: Value, layers: Layers): Value;
}

export interface Architecture {
  /** The first reads the image, [batch, channels, height, width], and each other reads the one before it. */
  blocks: Block[];
  /** The convolution that reads the image. */
  firstLayer: string;
  /** Where the features are taken, as `--layer` would say it. */
  embedding: string;
  /** The blocks whose statistics are the depths, the earliest first. */
  taps: string[];
  /** Of a transformer: the side of a patch in pixels, and how many tokens come before the patches. */
  patches?: { side: number; extraTokens: number };
}

/** What a configuration says of a model, before its weights are fetched. */
export interface Description {
  /** From the file's names to timm's. */
  renamings: Renaming[];
  /** Weights that the features do not depend on, by their new names. */
  unneeded: RegExp;
  /** For a model without a processor's configuration. */
  usual: { size?: Size | undefined; preprocess: string };
  build(weights: Weights): Architecture;
}

/** Undefined for a configuration of another family. */
export type Family = (settings: Settings) => Description | undefined;

export const indices = (count: number) => Array.from({ length: count }, (_, index) => index);
