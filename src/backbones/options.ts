import { readFileSync } from "node:fs";
import * as z from "zod";
import { PACKAGE_ROOT } from "../io/package-root.js";
import { choice, count, omit, text, underHeading } from "../options.js";
import { FITS } from "./backbone.js";
import { portableName } from "./catalog.js";

const PRESETS = ["accurate", "best"] as const;

const band = z.int().min(1);

export const backboneOptions = underHeading("Backbone", {
  backbone: z
    .string()
    .min(1)
    .meta({ placeholder: "name, path or URL", portable: portableName })
    .optional()
    .describe(
      "the frozen model: built in, hf:<owner>/<name>, safetensors, ONNX or TF.js (default: the store's, or mobilenet-v1-0.75)",
    ),
  layer: text("name").optional().describe("where to cut the backbone (default: its classifier's input)"),
  imageSize: count()
    .max(4096)
    .optional()
    .describe("the side in pixels that images are resized to (default: the backbone's)"),
  preprocess: text("name").optional().describe("the backbone's pixel scaling: tf, unit, raw, torch or caffe"),
  fit: choice(FITS, "how an image gets the backbone's shape (default: the model's own way, or stretch)"),
  bands: z
    .union([band.transform((one) => [one]), z.array(band).refine(({ length }) => length === 1 || length === 3)])
    .meta({ placeholder: "n,n,n", expected: "one band or three, counted from 1, such as 4,3,2" })
    .optional()
    .describe("the bands of TIFFs to read as red, green and blue, or one as grey (default: 1,2,3)"),
  fast: z
    .boolean()
    .optional()
    .describe("run the backbone in 8-bit integers: faster and smaller, at a slight cost in accuracy"),
});

const candidateSchema = z.strictObject({ ...omit({ fast: true }, backboneOptions), backbone: z.string().min(1) });

/** A backbone, with the options that are its own. */
export type BackboneCandidate = z.infer<typeof candidateSchema>;

/** They count only while no one backbone is named. */
export const candidateOptions = underHeading("Backbone", {
  preset: choice(
    PRESETS,
    "options that suit a goal: accurate chooses between DINOv2 and MobileNet for your data, and best also tries fine-tuning",
  ),
  backbones: z
    .union([z.string().min(1), z.array(z.union([z.string().min(1), candidateSchema])).min(1)])
    .transform((given): BackboneCandidate[] =>
      [given]
        .flat()
        .map((one) =>
          typeof one === "string" ? { backbone: portableName(one) } : { ...one, backbone: portableName(one.backbone) },
        ),
    )
    .meta({
      placeholder: "name,name,...",
      expected: 'backbones, each a name or an object such as { "backbone": "dinov2-small", "imageSize": 168 }',
    })
    .optional()
    .describe("backbones to choose among, by cross-validation on the training images"),
});

/** The options of the job file that a preset names. */
export function presetValues(preset: (typeof PRESETS)[number]): Record<string, unknown> {
  const job = JSON.parse(readFileSync(new URL(`jobs/${preset}.json`, PACKAGE_ROOT), "utf8")) as object;
  return omit({ description: true }, job);
}
