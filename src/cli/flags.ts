import { Option } from "commander";
import type { z } from "zod";
import { describeOption, flagName, type OptionInfo } from "../options/parse.js";

/** The flag for an option. It only turns text into values; the option's schema judges them. */
export function flagFor(name: string, option: z.ZodType): Option {
  const info = describeOption(option);
  // Help such as "segment: ..." goes under a heading of its own, so that the flags of the main job come first.
  const [, use, help] = /^(segment|forecast|cnn): (.*)/.exec(info.help) ?? [];
  if (!use) return plainFlag(name, info);
  return plainFlag(name, { ...info, help: help! }).helpGroup(`For --${use === "cnn" ? "network" : "task"} ${use}:`);
}

function plainFlag(name: string, { kind, help, placeholder, default: fallback }: OptionInfo): Option {
  if (kind === "boolean") return new Option(flagName(name), help);
  const description =
    typeof fallback === "number" || typeof fallback === "string" ? `${help} (default: ${fallback})` : help;
  const flag = new Option(`${flagName(name)} <${placeholder}>`, description);
  return kind === "string"
    ? flag
    : flag.argParser((text) => (kind === "number" ? numberOrText(text) : mixedValue(text)));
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
