import { Option } from "commander";
import { isDeepStrictEqual } from "node:util";
import type * as z from "zod";
import { InputError } from "../errors.js";
import { describeOption, flagName, type OptionSet, spelled } from "../options.js";
import { quoted } from "../wording.js";

// A command with no more flags than this lists them in one block.
const SHORT_LIST = 12;

/** A command's flags in the order of its help: the `leading` ones and those without a heading, then each heading's. */
export function flagsFor(options: OptionSet, leading: readonly string[] = []): Option[] {
  const isShort = Object.keys(options).length <= SHORT_LIST;
  const flags = Object.entries(options).map(([name, option]) => {
    const heading = isShort || leading.includes(name) ? undefined : describeOption(option).heading;
    const rank = !heading ? Number(name !== "out") : heading.startsWith("For ") ? 3 : 2;
    return {
      rank,
      flag: flagFor(name, option, Object.keys(options).map(flagName)).helpGroup(`${heading ?? "Options"}:`),
    };
  });
  return flags.sort((a, b) => a.rank - b.rank).map(({ flag }) => flag);
}

/** The flag for an option. It only turns text into values; the option's schema judges them. */
function flagFor(name: string, option: z.ZodType, allFlags: string[]): Option {
  const { kind, help, placeholder, repeats, isValueOptional, default: fallback } = describeOption(option);
  if (kind === "boolean") return new Option(spelled(name, fallback !== true), help);
  const description =
    typeof fallback === "number" || typeof fallback === "string" ? `${help} (default: ${fallback})` : help;
  const flag = new Option(
    `${flagName(name)} ${isValueOptional ? `[${placeholder}]` : `<${placeholder}>`}`,
    description,
  );
  return flag.argParser((text, earlier: unknown) => {
    if (allFlags.includes(text))
      throw new InputError(`${flagName(name)} needs <${placeholder}> after it, but ${text} follows.`);
    if (isValueOptional && typeof numberOrText(text) === "string")
      throw new InputError(
        `${flagName(name)} takes a number or nothing, but ${quoted(text)} follows. Put that before the flags.`,
      );
    if (repeats) return earlier === undefined ? text : [earlier, text].flat();
    const value = kind === "string" ? text : kind === "number" ? numberOrText(text) : mixedValue(text);
    if (earlier === undefined || isDeepStrictEqual(earlier, value)) return value;
    // The values are left out of the message, as one could hold a password.
    throw new InputError(`${flagName(name)} is given twice, with different values. Give it once.`);
  });
}

function numberOrText(text: string): number | string {
  if (/^inf(inity)?$/i.test(text)) return Infinity;
  return text.trim() === "" || Number.isNaN(Number(text)) ? text : Number(text);
}

/** A number, a word, a list such as `256,128`, or pairs such as `cat=2,dog=0.5`, whose names may hold commas. */
function mixedValue(text: string): unknown {
  const pairs = [...text.matchAll(/(.+?)=([\d.e+-]+)(?:,|$)/gy)];
  if (pairs.length > 0 && pairs.map(([whole]) => whole).join("") === text) {
    return Object.fromEntries(pairs.map(([, name, value]) => [name!.trim(), numberOrText(value!)]));
  }
  return text.includes(",") ? text.split(",").map(numberOrText) : numberOrText(text);
}
