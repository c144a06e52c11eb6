import { file, flag, fraction, underHeading } from "../io/options.js";

export const labelOptions = underHeading("Data", {
  labels: file().optional().describe("a CSV or TSV of path, label and optional split, in place of class folders"),
});

export const strictOption = underHeading("Data", {
  strict: flag("stop at an unreadable file, in place of skipping it"),
});

export const splitOptions = underHeading("Data", {
  validation: fraction()
    .optional()
    .describe("share held out to choose the model, where the input has no such split; 0 for none (default: 0.1)"),
  test: fraction()
    .optional()
    .describe("share of the images held out for the test, where the input has no such split (default: 0.2)"),
});
