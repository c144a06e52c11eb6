import { z } from "zod";
import { InputError } from "../errors.js";
import { quoted } from "../wording.js";
import { COMMAND_OPTIONS, type CommandName, type ParsedOptions } from "./commands.js";

export function flagName(option: string): string {
  return `--${option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export interface OptionInfo {
  kind: "boolean" | "number" | "string" | "mixed";
  help: string;
  placeholder: string;
  /** What a valid value is, in words. */
  expected: string;
  default?: unknown;
}

export function describeOption(option: z.ZodType): OptionInfo {
  let core = option;
  while (core instanceof z.ZodOptional || core instanceof z.ZodDefault) core = core.unwrap() as z.ZodType;
  const meta = (core.meta() ?? {}) as { placeholder?: string; expected?: string };
  const known = { help: option.description ?? "", default: option.safeParse(undefined).data };
  if (core instanceof z.ZodBoolean) return { ...known, kind: "boolean", placeholder: "", expected: "true or false" };
  if (core instanceof z.ZodEnum) {
    return {
      ...known,
      kind: "string",
      placeholder: core.options.join("|"),
      expected: `one of ${core.options.join(", ")}`,
    };
  }
  if (core instanceof z.ZodNumber) return { ...known, kind: "number", placeholder: "n", expected: describeRange(core) };
  const kind = core instanceof z.ZodString ? "string" : "mixed";
  return { ...known, kind, placeholder: "value", expected: "some text", ...meta };
}

function describeRange(option: z.ZodNumber): string {
  const { type, minimum, exclusiveMinimum, maximum, exclusiveMaximum } = z.toJSONSchema(option);
  const bounds = { from: minimum, above: exclusiveMinimum, "up to": maximum, "and below": exclusiveMaximum };
  const stated = Object.entries(bounds).filter(([, bound]) => Math.abs(Number(bound)) < Number.MAX_SAFE_INTEGER);
  return [type === "integer" ? "a whole number" : "a number", ...stated.flat()].join(" ");
}

export function optionsOf(command: CommandName): Record<string, z.ZodType> {
  return COMMAND_OPTIONS[command].shape;
}

/** Checks a command's options and fills in the defaults. */
export function parseOptions<Name extends CommandName>(command: Name, given: object): ParsedOptions<Name> {
  const values: Record<string, unknown> = { ...withoutUndefined(given) };
  const result = COMMAND_OPTIONS[command].safeParse(values);
  if (result.success) return result.data as ParsedOptions<Name>;

  const issue = result.error.issues[0]!;
  if (issue.code === "unrecognized_keys") {
    throw new InputError(`"${command}" has no option ${quoted(issue.keys[0]!)}. See "headstart ${command} --help".`);
  }
  const name = String(issue.path[0]);
  const option = optionsOf(command)[name]!;
  if (values[name] === undefined) throw new InputError(`"${command}" needs ${flagName(name)}: ${option.description}.`);
  throw new InputError(`${flagName(name)} ${problemWith(option, values[name])}.`);
}

/** Why a value does not suit an option, as the end of a sentence. */
export function problemWith(option: z.ZodType, value: unknown): string | undefined {
  if (option.safeParse(value).success) return undefined;
  return `must be ${describeOption(option).expected}, not ${typeof value === "number" ? value : JSON.stringify(value)}`;
}

export function withoutUndefined<Values extends object>(values: Values) {
  const entries = Object.entries(values).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as { [Key in keyof Values]?: Exclude<Values[Key], undefined> };
}

/** The values whose names are options of a group. */
export function pick<Group extends object, Values extends object>(group: Group, values: Values) {
  const entries = Object.entries(values).filter(([name]) => Object.hasOwn(group, name));
  return Object.fromEntries(entries) as Pick<Values, keyof Group & keyof Values>;
}
