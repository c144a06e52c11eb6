import * as z from "zod";
import { choice, count, text, underHeading } from "../options.js";
import { FITS } from "./backbone.js";
import { portableName } from "./catalog.js";

export const backboneOptions = underHeading("Backbone", {
  backbone: z
    .string()
    .min(1)
    .meta({ placeholder: "name, path or URL", portable: portableName })
    .optional()
    .describe(
      "the frozen model: built in, hf:<owner>/<name>, ONNX or TF.js (default: the store's, or mobilenet-v1-0.75)",
    ),
  layer: text("name").optional().describe("where to cut the backbone (default: its classifier's input)"),
  imageSize: count()
    .max(4096)
    .optional()
    .describe("the side in pixels that images are resized to (default: the backbone's)"),
  preprocess: text("name").optional().describe("the backbone's pixel scaling: tf, unit, raw, torch or caffe"),
  fit: choice(FITS, "how an image gets the backbone's shape (default: the model's own way, or stretch)"),
  fast: z
    .boolean()
    .optional()
    .describe("run the backbone in 8-bit integers: faster and smaller, at a slight cost in accuracy"),
});
