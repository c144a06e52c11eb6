// One schema for each option serves the flag, the job file and the API. Where the default depends on the task or the
// data, the schema is optional and its help says what happens.
import * as z from "zod";
import { InputError } from "./errors.js";
import { resolve } from "./io/paths.js";
import { quoted } from "./wording.js";

/** Options by their names in camelCase. */
export type OptionSet = Record<string, z.ZodType>;
export type Given<Set extends OptionSet> = z.input<z.ZodObject<Set>>;
export type Parsed<Set extends OptionSet> = z.output<z.ZodObject<Set>>;

export type OptionSource = "flag" | "job" | "preset" | "run" | "store" | "derived" | "default";

const FEW_OPTIONS = 3;

export const count = () => z.int().min(1);
export const fraction = () => z.number().min(0).lt(1);
export const text = (placeholder: string) => z.string().min(1).meta({ placeholder });
export const file = () => z.string().min(1).meta({ placeholder: "file", portable: resolve });
export const choice = <const Word extends string>(words: readonly Word[], help: string) =>
  z.enum(words).optional().describe(help);
export const flag = (help: string) => z.boolean().default(false).describe(help);

const HEADINGS = new WeakMap<z.ZodType, string>();

/** Lists the options under a heading of their own in `--help`. */
export function underHeading<Set extends OptionSet>(heading: string, options: Set): Set {
  for (const option of Object.values(options)) if (!HEADINGS.has(option)) HEADINGS.set(option, heading);
  return options;
}

export function flagName(option: string): string {
  return `--${option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export interface OptionInfo {
  kind: "boolean" | "number" | "string" | "mixed";
  help: string;
  heading: string | undefined;
  placeholder: string;
  /** What a valid value is, in words. */
  expected: string;
  /** For an option that may be a path: the same value, as it holds in any working folder. */
  portable?: (value: string) => string;
  /** Whether its flag alone means true. */
  isValueOptional?: boolean;
  /** Whether its flag may be given several times, for a list. */
  repeats?: boolean;
  default?: unknown;
}

export function describeOption(option: z.ZodType): OptionInfo {
  let core = option;
  while (core instanceof z.ZodOptional || core instanceof z.ZodDefault) core = core.unwrap() as z.ZodType;
  const known = {
    help: option.description ?? "",
    heading: HEADINGS.get(option),
    default: option.safeParse(undefined).data,
  };
  if (core instanceof z.ZodBoolean) return { ...known, kind: "boolean", placeholder: "", expected: "true or false" };
  if (core instanceof z.ZodEnum) {
    const { options } = core;
    return { ...known, kind: "string", placeholder: options.join("|"), expected: `one of ${options.join(", ")}` };
  }
  if (core instanceof z.ZodNumber) return { ...known, kind: "number", placeholder: "n", expected: describeRange(core) };
  const kind = core instanceof z.ZodString ? "string" : "mixed";
  return { ...known, kind, placeholder: "value", expected: "some text", ...core.meta() };
}

function describeRange(option: z.ZodNumber): string {
  const { type, minimum, exclusiveMinimum, maximum, exclusiveMaximum } = z.toJSONSchema(option);
  const bounds = { from: minimum, above: exclusiveMinimum, "up to": maximum, "and below": exclusiveMaximum };
  const stated = Object.entries(bounds).filter(([, bound]) => Math.abs(Number(bound)) < Number.MAX_SAFE_INTEGER);
  return [type === "integer" ? "a whole number" : "a number", ...stated.flat()].join(" ");
}

/** Checks a command's options and fills in the defaults. */
export function parseOptions<Set extends OptionSet>(command: string, options: Set, given: object): Parsed<Set> {
  const values: Record<string, unknown> = { ...withoutUndefined(given) };
  const result = z.strictObject(options).safeParse(values);
  if (result.success) return result.data;

  const issue = result.error.issues[0]!;
  if (issue.code === "unrecognized_keys") {
    const names = Object.keys(options);
    const advice = names.length <= FEW_OPTIONS ? `It has ${names.join(", ")}.` : `See "headstart ${command} --help".`;
    throw new InputError(`"${command}" has no option ${quoted(issue.keys[0]!)}. ${advice}`);
  }
  const name = String(issue.path[0]);
  const option = options[name]!;
  if (values[name] === undefined) throw new InputError(`"${command}" needs ${flagName(name)}: ${option.description}.`);
  throw new InputError(`${flagName(name)} ${problemWith(option, values[name])}.`);
}

/** Why a value does not suit an option, as the end of a sentence. */
export function problemWith(option: z.ZodType, value: unknown): string | undefined {
  if (option.safeParse(value).success) return undefined;
  return `must be ${describeOption(option).expected}, not ${typeof value === "number" ? value : JSON.stringify(value)}`;
}

/** Refuses those of the `unread` options that were given, as they would have no effect on what was `chosen`. */
export function refuseUnread(unread: object, given: object, chosen: string, reader: string): void {
  const [name] = Object.entries(pick(unread, given)).find(([, value]) => value !== undefined && value !== false) ?? [];
  if (name) throw new InputError(`${flagName(name)} does not apply to ${chosen}, only to ${reader}. Leave it out.`);
}

/** Those of the values that are options of the set, in the form to save them in. */
export function portable(options: OptionSet, values: object): Record<string, unknown> {
  const entries = Object.entries(pick(options, withoutUndefined(values))).map(([name, value]: [string, unknown]) => {
    const { portable } = describeOption(options[name]!);
    const saved = (item: unknown) => (portable && typeof item === "string" ? portable(item) : item);
    return [name, Array.isArray(value) ? value.map(saved) : saved(value)] as const;
  });
  return Object.fromEntries(entries);
}

/** As a user would type it: `--test 0.5`. */
export function spelled(name: string, value: unknown): string {
  if (value === true) return flagName(name);
  if (value === false) return flagName(name).replace("--", "--no-");
  const isList = Array.isArray(value) && value.length > 0;
  return `${flagName(name)} ${isList ? value.join() : typeof value === "string" ? value : JSON.stringify(value)}`;
}

export function spelledAll(values: object): string {
  return Object.entries(withoutUndefined(values))
    .map((option) => spelled(...option))
    .join(" ");
}

export function withoutUndefined<Values extends object>(values: Values) {
  const entries = Object.entries(values).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as { [Key in keyof Values]?: Exclude<Values[Key], undefined> };
}

/** The values whose names are in `names`. */
export function pick<Names extends object, Values extends object>(names: Names, values: Values) {
  const entries = Object.entries(values).filter(([name]) => Object.hasOwn(names, name));
  return Object.fromEntries(entries) as Pick<Values, keyof Names & keyof Values>;
}

/** The values whose names are not in `names`. */
export function omit<Names extends object, Values extends object>(names: Names, values: Values) {
  const entries = Object.entries(values).filter(([name]) => !Object.hasOwn(names, name));
  return Object.fromEntries(entries) as Omit<Values, keyof Names>;
}
