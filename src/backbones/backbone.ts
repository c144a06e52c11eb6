import type { Shape } from "../engine/graph/tensor.js";

/** The name of every prepared model's only input: uint8 RGB pixels, shaped [batch, height, width, 3]. */
export const PIXELS = "pixels";
/** The name of the embedding: float32, shaped [batch, dimension]. */
export const FEATURES = "features";

/** What stores and runs record about a backbone. */
export interface BackboneInfo {
  /** A built-in name, or the path or URL that the user gave. */
  name: string;
  /** Where the model was cut; several layers are joined by commas. */
  layer: string;
  width: number;
  height: number;
  preprocess: string;
  /** Hash of the source model, layer, size and preprocessing: equal fingerprints mean interchangeable features. */
  fingerprint: string;
  /** The shape of each output, without the batch. */
  outputs: Record<string, Shape>;
  /** The default could not be fetched, and this one stood in. */
  isFallback: boolean;
}

export interface Backbone {
  info: BackboneInfo;
  /** A self-contained ONNX model from `PIXELS` to the outputs, normalization included. */
  model: Uint8Array;
}

/** A prepared backbone on disk. */
export interface BackboneFile {
  info: BackboneInfo;
  path: string;
}
