import { readFile } from "node:fs/promises";
import * as z from "zod";
import type { Shape } from "../engine/graph/tensor.js";

/** The name of every prepared model's only input: uint8 RGB pixels, shaped [batch, height, width, 3]. */
export const PIXELS = "pixels";
/** The name of the embedding: float32, shaped [batch, dimension]. */
export const FEATURES = "features";

/** The name of the statistics from several depths: float32, every mean and then every deviation. */
export const DEPTHS = "depths";

/** After the name of a sequence of tokens, this takes the first, where the name alone takes their mean. */
export const CLASS_TOKEN = "[0]";

export const FITS = ["stretch", "crop", "pad"] as const;

/** How an image of any shape is brought to a backbone's size. */
export const framingSchema = z.strictObject({
  fit: z.enum(FITS),
  /** The share of each side that is kept, around the centre, once the image has been fitted. By default, all. */
  share: z.number().min(0.25).max(1).optional(),
  /** By default, Lanczos. */
  kernel: z.enum(["nearest", "linear", "cubic"]).optional(),
  /** Of a TIFF, counted from 1: that which is grey, or those which are red, green and blue. */
  bands: z.array(z.int().min(1)).optional(),
});

export type Framing = z.infer<typeof framingSchema>;

/** The layers whose channels are pooled into `DEPTHS`, in the order of that output. */
export interface Depths {
  means: string[];
  deviations: string[];
}

/** What stores and runs record about a backbone. */
export interface BackboneInfo {
  /** A built-in name, or the path or URL that the user gave. */
  name: string;
  /** Where the model was cut; several layers are joined by commas. */
  layer: string;
  width: number;
  height: number;
  preprocess: string;
  /** Absent where images are stretched with the Lanczos kernel. */
  framing?: Framing | undefined;
  depths?: Depths | undefined;
  /** Whether ordinary small files are decoded without sharp. Their pixels are nearly the same, so the fingerprint is. */
  decodesQuickly?: boolean | undefined;
  /** Of a backbone in 8-bit integers: the fingerprint of the float one that it was made from. */
  quantizedFrom?: string | undefined;
  /** Hash of the source model, layer, size, preprocessing and framing: equal ones mean interchangeable `FEATURES`. */
  fingerprint: string;
  /** The shape of each output, without the batch. */
  outputs: Record<string, Shape>;
  /** The default could not be fetched, and this one stood in. */
  isFallback: boolean;
  /** Where it was chosen among several. */
  choice?: BackboneChoice | undefined;
}

export interface BackboneChoice {
  /** The chosen candidate's own options. */
  options: object;
  /** Each with its cross-validated score on the last sample that it was tried on. Null where nothing could be validated. */
  candidates: { backbone: string; score: number | null; examples: number; isChosen: boolean }[];
  /** Whether some could not be fetched. */
  isPartial: boolean;
}

export const floatFingerprintOf = ({ quantizedFrom, fingerprint }: BackboneInfo) => quantizedFrom ?? fingerprint;

export interface Backbone {
  info: BackboneInfo;
  /** A self-contained ONNX model from `PIXELS` to the outputs, normalization included. */
  model: Uint8Array;
  /** What it has given for some images already, by their content hashes. */
  rows?: Map<string, Record<string, Uint8Array>>;
}

/** A prepared backbone on disk. */
export interface BackboneFile {
  info: BackboneInfo;
  path: string;
}

export async function modelBytesOf(backbone: Backbone | BackboneFile): Promise<Uint8Array> {
  return "model" in backbone ? backbone.model : readFile(backbone.path);
}
