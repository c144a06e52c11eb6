import * as z from "zod";
import type { Viewing } from "../../data/store/manifest.js";
import type { Parsed } from "../../options.js";
import { underHeading } from "../../options.js";

export const fineTuneOption = underHeading("Fine-tuning", {
  fineTune: z
    .union([z.boolean(), z.int().min(0)])
    .meta({ placeholder: "blocks", isValueOptional: true, expected: "a number of blocks, or nothing" })
    .optional()
    .describe(
      "also train the backbone's last blocks, and keep that model if it validates better (default: about half of them)",
    ),
});

export const tuningOptions = underHeading("Fine-tuning", {
  ...fineTuneOption,
  views: z
    .int()
    .min(1)
    .max(32)
    .optional()
    .describe("store so many slightly changed views of each training image (default: 1, or 4 with --fine-tune)"),
  flip: z.boolean().optional().describe("mirror half of the views, or of a CNN's training images, left to right"),
});

export function viewingOf(
  { views, flip, seed }: Parsed<typeof tuningOptions> & { seed: number },
  isTuned: boolean,
): Viewing {
  return { count: views ?? (isTuned ? 4 : 1), seed, mayMirror: flip === true };
}
