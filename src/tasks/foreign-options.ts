import { InputError } from "../errors.js";
import type { ParsedOptions } from "../options/commands.js";
import { flagName } from "../options/parse.js";

type OptionName = keyof ParsedOptions<"run"> | keyof ParsedOptions<"predict">;

const CLASSIFIERS = ["network", "labels", "imageSize", "hidden", "dropout", "labelSmoothing", "classWeights"] as const;
const BACKBONES = ["backbone", "layer", "preprocess"] as const;

/** Of the options that not every network reads, those that each one does. */
const READ_BY = {
  "--network head": [...CLASSIFIERS, ...BACKBONES],
  "--network cnn": [...CLASSIFIERS, "flip", "shift"],
} satisfies Record<string, OptionName[]>;

/** Refuses an option that would have no effect on the chosen network. */
export function refuseForeignOptions(
  chosen: keyof typeof READ_BY,
  options: Partial<Record<OptionName, unknown>>,
): void {
  const lists: [string, OptionName[]][] = Object.entries(READ_BY);
  const own: OptionName[] = READ_BY[chosen];
  const foreign = lists
    .flatMap(([, names]) => names)
    .find((name) => options[name] !== undefined && !own.includes(name));
  if (!foreign) return;
  const readers = lists.filter(([, names]) => names.includes(foreign)).map(([reader]) => reader);
  throw new InputError(
    `${flagName(foreign)} does not apply to ${chosen}, only to ${readers.join(" and ")}. Leave it out.`,
  );
}
