import type { Shape } from "../../engine/graph/tensor.js";
import type { Layer, SourceModel } from "../source-model.js";
import type { Operand } from "./arithmetic.js";

/** A layer, or a node that computes a constant or a shape. */
export interface Step extends Layer {
  /** The steps whose results `convert` is given, constants included. */
  operands: string[];
  isLayer: boolean;
  /** `savedShape` is the first operand's shape at the model's own image size. Throws `ConversionError`. */
  convert(operands: Operand[], savedShape: Shape): Operand;
}

/** What the two TF.js formats have in common. */
export interface Topology {
  /** In dependency order. */
  steps: Step[];
  input: string;
  /** Without the batch; an open extent is not positive. */
  inputShape: number[];
  output: string;
  guess: SourceModel["guess"];
}
