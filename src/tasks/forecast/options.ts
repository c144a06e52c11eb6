import { encodingOption } from "../../data/options.js";
import { choice, text } from "../../options.js";

/** How a table of events is spelled. New data for a finished run may be spelled in another way. */
export const eventOptions = {
  ...encodingOption,
  entityColumn: text("names")
    .optional()
    .describe("the column that names a series, or several joined by commas (default: CLASS_ID)"),
  valueColumn: text("name").optional().describe("the column to forecast (default: UNITS)"),
  yearColumn: text("name").optional().describe("the year's column (default: YEAR)"),
  monthColumn: text("name").optional().describe("the month's column (default: MONTH)"),
  dateColumn: text("name").optional().describe("one column of dates, in place of year and month"),
  channelColumn: text("name").optional().describe("the channel's column (default: CHANNEL_ID)"),
  channel: text("id").optional().describe("read only this channel (default: the sum of all)"),
  dateOrder: choice(["dmy", "mdy"], "how to read 01/02/2024, where the file does not show"),
  decimal: choice(["point", "comma"], "the decimal mark, where the file does not show"),
};

export const options = {
  featurize: {
    ...eventOptions,
    period: choice(
      ["day", "week", "month", "quarter", "year"],
      "the step of time that events are summed over (default: month)",
    ),
    gaps: choice(
      ["previous", "zero"],
      "a period without events is unknown and repeats the previous value, or is 0 (default: previous)",
    ),
  },
  train: {},
  evaluate: eventOptions,
  predict: eventOptions,
};
