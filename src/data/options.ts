import * as z from "zod";
import { resolve } from "../io/paths.js";
import { flag, fraction, type Parsed, text, underHeading } from "../options.js";
import { decoderName } from "./tables/code-pages.js";

export const encodingOption = underHeading("Data", {
  encoding: z
    .string()
    .refine((name) => decoderName(name) !== undefined)
    .meta({ placeholder: "name", expected: "an encoding such as windows-1251, gbk, shift_jis or euc-kr" })
    .optional()
    .describe("how to read tables and lists that are not Unicode (default: a guess)"),
});

export const labelOptions = underHeading("Data", {
  labels: z
    .union([z.string().min(1), z.array(z.string().min(1)).min(1)])
    .meta({ placeholder: "file", expected: "a file, or a list of files", portable: resolve, repeats: true })
    .optional()
    .describe("a table of paths and labels, or annotations, in place of class folders; repeat it for each split"),
  pathColumn: text("name").optional().describe("the table's column of paths, by name or number (default: found)"),
  labelColumn: text("names")
    .optional()
    .describe("its column of labels, or its 0/1 columns joined by commas (default: found)"),
  groupColumn: text("name").optional().describe("a column, such as the patient, whose rows must stay in one split"),
  ...encodingOption,
});

export type LabelOptions = Parsed<typeof labelOptions>;

export const strictOption = underHeading("Data", {
  strict: flag("stop at an unreadable file, in place of skipping it"),
});

export const groupByOption = underHeading("Data", {
  groupBy: z
    .string()
    .refine(isPattern)
    .meta({ placeholder: "folder or pattern", expected: '"folder", or a regular expression such as "patient\\d+"' })
    .optional()
    .describe("keep images in one split where they share a folder, or the part of their path that a pattern matches"),
});

function isPattern(text: string): boolean {
  try {
    return text !== "" && new RegExp(text) instanceof RegExp;
  } catch {
    return false;
  }
}

export const shareOptions = underHeading("Data", {
  validation: fraction()
    .optional()
    .describe("share held out to choose the model, where the input has no such split; 0 for none (default: 0.1)"),
  test: fraction()
    .optional()
    .describe("share of the images held out for the test, where the input has no such split (default: 0.2)"),
});

export const splitOptions = { ...shareOptions, ...groupByOption };
