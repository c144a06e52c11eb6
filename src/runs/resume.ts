import { InputError } from "../errors.js";
import { flagName } from "../io/options.js";

/** The options of the run being resumed. Those that the user gave again must agree, apart from the `changeable`. */
export function resumedOptions(recorded: Record<string, unknown>, chosen: object, changeable: string[]) {
  for (const [name, value] of Object.entries(chosen)) {
    const [now, before] = [JSON.stringify(value), JSON.stringify(recorded[name])];
    if (now === before || changeable.includes(name)) continue;
    throw new InputError(
      `This run began with ${flagName(name)} ${before ?? "unset"}, not ${now}. Leave the flag out to resume it, or use --force in place of --resume to start again.`,
    );
  }
  return { ...recorded, ...chosen };
}
