// `--require`: conditions on the fields of the test split, for any task.
import * as z from "zod";
import { plainName } from "../data/tables/table.js";
import { InputError } from "../errors.js";
import { isBounded } from "../figures.js";
import type { SplitScores } from "../training/problem.js";
import { quoted, someOf } from "../wording.js";
import type { RunMetrics } from "./records.js";

const FORM = /^\s*(.*?[^\s<>=])\s*(>=|<=|>|<|==?)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*$/is;
const condition = z.string().regex(FORM);

export const requireOption = {
  require: z
    .union([condition, z.array(condition)])
    .meta({
      placeholder: "condition",
      repeats: true,
      expected: "a score, a comparison and a number, in quotes, such as 'accuracy>=0.9'",
    })
    .optional()
    .describe("fail, with exit code 1, unless a test score holds, as in 'accuracy>=0.9'; repeatable"),
};

type Given = string | string[] | undefined;

/** Every number of a split by its path, where a class's entry goes by its name. Null where it could not be measured. */
function* fieldsOf(scores: object, path = ""): Generator<[string, number | null]> {
  // The dense confusion matrix is behind a getter, and must not be built.
  for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(scores)) as [
    string,
    { value?: unknown },
  ][]) {
    if (value === null || typeof value === "number") yield [path + key, value];
    else if (typeof value !== "object" || key.startsWith("confusion")) continue;
    else if (!Array.isArray(value)) yield* fieldsOf(value, `${path}${key}.`);
    else if (typeof value[0] === "number")
      yield* fieldsOf({ low: value[0], high: value[1] as number }, `${path}${key}.`);
    else
      for (const entry of value as Record<string, string>[])
        yield* fieldsOf(entry, `${path}${key}.${entry.label ?? entry.entity}.`);
  }
}

/** A class's score is `perClass.cat.recall`, `perClass[cat].recall`, `cat.recall` or `recall[cat]`. */
function spellingsOf(field: string, fields: string[], positive: string | undefined): string[] {
  const dotted = field.replace(/\[(["']?)(.*?)\1\]/g, ".$2");
  const [, name, label] = /^(\w+)\.(.+)$/s.exec(dotted) ?? [];
  const ofClass = [`perClass.${dotted}`, `perClass.${label}.${name}`].map((path) => path.normalize("NFC"));
  // The flagged class is judged at the threshold that ships.
  const decided = ["recall", "precision"].filter((rate) => ofClass.includes(`perClass.${positive}.${rate}`));
  const asPrinted = fields.filter(
    (path) => !path.includes(".") && plainName(path) === plainName(field.replace(/^map$/i, "meanAveragePrecision")),
  );
  return [
    field.normalize("NFC"),
    dotted.normalize("NFC"),
    ...decided.map((rate) => `decision.${rate}`),
    ...ofClass,
    ...asPrinted,
  ];
}

/** Refuses a condition on a field that `test` does not have. */
export function requirementsOn(given: Given, test: SplitScores | undefined) {
  const conditions = [given ?? []].flat();
  if (conditions.length === 0) return [];
  if (!test)
    throw new InputError("There is no test split for --require. Give --test 0.2, or evaluate the run on new data.");
  const fields = new Map(fieldsOf(test));
  return conditions.map((text) => {
    const [, name, operator, number] = FORM.exec(text) as unknown as [string, string, string, string];
    const field = spellingsOf(name, [...fields.keys()], test.decision?.label).find((path) => fields.has(path));
    if (field === undefined) {
      const paths = [...fields.keys()];
      const nested = paths.filter((path) => /^(decision|per\w+\..*)\.(recall|iou|mse|mae)$/s.test(path)).slice(0, 2);
      const hint =
        name.startsWith("decision") && !fields.has("decision.recall") ? " A decision needs a run with --positive." : "";
      throw new InputError(
        `--require names ${quoted(name)}, which is not a score of the test split.${hint} It has ${someOf([...paths.filter((path) => !path.includes(".")), ...nested], 20)}, and more as in metrics.json.`,
      );
    }
    const limit = Number(number);
    if (limit > 1 && isBounded(/(\w+)(\.(low|high))?$/.exec(field)![1]!))
      throw new InputError(
        `${field} is at most 1, so --require '${text}' tests nothing. For ${limit}%, write ${Number((limit / 100).toPrecision(12))}.`,
      );
    const holds = (value: number | null) =>
      value !== null &&
      operator.includes(value > limit ? ">" : value < limit ? "<" : value === limit ? "=" : "neither");
    return { text, field, holds };
  });
}

/** A sentence for each condition that fails. Where the test has copies of training images, it must hold without them too. */
export function failuresOf(given: Given, { splits: { test }, copies }: RunMetrics): string[] {
  return requirementsOn(given, test).flatMap(({ text, field, holds }) => {
    if (copies?.test?.without === null)
      return `Every test image is a copy of a training image, so --require '${text}' cannot be met.`;
    const { scoresWithout, without } = copies?.test ?? {};
    const sides = { "": test!, " without the copies of training images": scoresWithout ?? without ?? {} };
    const failure = Object.entries(sides)
      .map(([which, scores]) => ({ which, value: new Map(fieldsOf(scores)).get(field) }))
      .find(({ value }) => value !== undefined && !holds(value));
    if (!failure) return [];
    const value = failure.value === null ? "cannot be measured" : `is ${Number(failure.value!.toPrecision(6))}`;
    return `The test's ${field}${failure.which} ${value}, which fails --require '${text}'.`;
  });
}
