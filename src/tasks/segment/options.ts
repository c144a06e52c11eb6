import * as z from "zod";
import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { encodingOption } from "../../data/options.js";
import { file, omit, text } from "../../options.js";
import { classWeightOptions } from "../../training/class-weights.js";

const label = z.union([z.int().min(0), z.string().min(1)]);

const ignoreLabel = z
  .union([label, z.array(label)])
  .transform((labels) => [labels].flat())
  .meta({ placeholder: "labels", expected: 'ids, class names or colours, such as 255 or 11,255 or "#000000"' })
  .optional()
  .describe("the ids, class names or colours of pixels to leave out");

export const maskOptions = {
  ...encodingOption,
  ignoreLabel,
  classes: file().optional().describe("the class names, one a line (default: classes.txt)"),
  colorTable: file().optional().describe("a class name and its colour on each line, for colour masks"),
};

export const options = {
  featurize: { ...candidateOptions, ...omit({ fit: true, fast: true }, backboneOptions), ...maskOptions },
  // `train` checks that its store was made with the same labels ignored.
  train: { ...classWeightOptions, ignoreLabel },
  evaluate: maskOptions,
  predict: {
    out: text("dir").optional().describe("the folder for the masks (default: <dir>/masks)"),
    force: z.boolean().optional().describe("replace masks that --out holds"),
  },
};
