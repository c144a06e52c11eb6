import { InputError } from "../errors.js";
import type { ParsedOptions } from "../options/commands.js";
import { flagName } from "../options/parse.js";
import { eventOptions } from "../options/task-options.js";

type OptionName = keyof ParsedOptions<"run"> | keyof ParsedOptions<"predict">;

const CLASSIFIERS = ["network", "labels", "imageSize", "hidden", "dropout", "labelSmoothing", "classWeights"] as const;
const BACKBONES = ["backbone", "layer", "preprocess"] as const;

/** Of the options that not every network reads, those that each one does. */
const READ_BY = {
  "--network head": [...CLASSIFIERS, ...BACKBONES],
  "--network cnn": [...CLASSIFIERS, "flip", "shift"],
  "--task segment": [...BACKBONES, "imageSize", "classWeights", "classes", "colorTable", "ignoreLabel"],
  "--task forecast": [...(Object.keys(eventOptions) as (keyof typeof eventOptions)[]), "period", "gaps"],
} satisfies Record<string, OptionName[]>;

type Reader = keyof typeof READ_BY;

const readersOf = (name: string) =>
  Object.entries<string[]>(READ_BY).flatMap(([reader, names]) => (names.includes(name) ? [reader] : []));

/** Refuses an option that would have no effect on the chosen network. */
export function refuseForeignOptions(chosen: Reader, options: Partial<Record<OptionName, unknown>>): void {
  const task = chosen.startsWith("--task ") ? chosen.slice("--task ".length) : "classify";
  if (typeof options.task === "string" && options.task !== task) {
    throw new InputError(
      `The store was made for --task ${task}, not ${options.task}. Make another with "headstart featurize --task ${options.task}", or leave the flag out.`,
    );
  }
  for (const [name, value] of Object.entries(options)) {
    const readers = readersOf(name);
    if (value === undefined || readers.length === 0 || readers.includes(chosen)) continue;
    throw new InputError(
      `${flagName(name)} does not apply to ${chosen}, only to ${readers.join(" and ")}. Leave it out.`,
    );
  }
}

/** For the tasks whose predictions are only printed. */
export function refuseOutput({ out, force }: ParsedOptions<"predict">): void {
  if (out === undefined && !force) return;
  throw new InputError(
    "--out and --force are for the masks of --task segment. To keep these predictions, redirect --csv or --json to a file.",
  );
}
