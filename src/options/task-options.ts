// The options that choose a task or network, and those that only one of them reads.
import { z } from "zod";
import { text } from "./option-types.js";

const label = z.union([z.int().min(0), z.string().min(1)]);

const ignoreLabel = z
  .union([label, z.array(label)])
  .transform((labels) => [labels].flat())
  .meta({ placeholder: "labels", expected: 'ids, class names or colours, such as 255 or 11,255 or "#000000"' })
  .optional()
  .describe("segment: the ids, class names or colours of pixels to leave out");

/** These decide what a store holds. `train` takes them too, and checks that its store agrees. */
const kindOptions = {
  task: z
    .enum(["classify", "segment", "forecast"])
    .optional()
    .describe("what to learn: a label an image, a label a pixel, or the next value of series (default: classify)"),
  network: z
    .enum(["head", "cnn"])
    .optional()
    .describe("classify: dense layers on a backbone's features, or a CNN trained from pixels (default: head)"),
  ignoreLabel,
};

/** How a table of events is spelled. New data for a finished run may be spelled in another way. */
export const eventOptions = {
  entityColumn: text("names")
    .optional()
    .describe("forecast: the column that names a series, or several joined by commas (default: CLASS_ID)"),
  valueColumn: text("name").optional().describe("forecast: the column to forecast (default: UNITS)"),
  yearColumn: text("name").optional().describe("forecast: the year's column (default: YEAR)"),
  monthColumn: text("name").optional().describe("forecast: the month's column (default: MONTH)"),
  dateColumn: text("name").optional().describe("forecast: one column of dates, in place of year and month"),
  channelColumn: text("name").optional().describe("forecast: the channel's column (default: CHANNEL_ID)"),
  channel: text("id").optional().describe("forecast: read only this channel (default: the sum of all)"),
  dateOrder: z
    .enum(["dmy", "mdy"])
    .optional()
    .describe("forecast: how to read 01/02/2024, where the file does not show"),
  decimal: z.enum(["point", "comma"]).optional().describe("forecast: the decimal mark, where the file does not show"),
};

/** For reading labelled data, of a new run or for `evaluate`. */
export const taskReadingOptions = {
  ignoreLabel,
  classes: text("file").optional().describe("segment: the class names, one a line (default: classes.txt)"),
  colorTable: text("file").optional().describe("segment: a class name and its colour on each line, for colour masks"),
  ...eventOptions,
};

/** For reading data: `featurize` and `run`. */
export const taskDataOptions = {
  ...kindOptions,
  ...taskReadingOptions,
  period: z
    .enum(["day", "week", "month", "quarter", "year"])
    .optional()
    .describe("forecast: the step of time that events are summed over (default: month)"),
  gaps: z
    .enum(["previous", "zero"])
    .optional()
    .describe(
      "forecast: a period without events is unknown and repeats the previous value, or is 0 (default: previous)",
    ),
};

/** For training: `train` and `run`. */
export const taskSettingOptions = {
  ...kindOptions,
  flip: z.boolean().optional().describe("cnn: mirror half of the training images, left to right"),
  shift: z.int().min(0).optional().describe("cnn: move each training image by up to this many pixels (default: 0)"),
};

export const taskPredictOptions = {
  out: text("dir").optional().describe("segment: the folder for the masks (default: <dir>/masks)"),
  force: z.boolean().optional().describe("segment: replace masks that --out holds"),
  ...eventOptions,
};
