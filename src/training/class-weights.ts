import * as z from "zod";
import { InputError } from "../errors.js";
import { underHeading } from "../options.js";
import { quoted, someOf } from "../wording.js";

// `z.record` alone would drop a class that is named `__proto__`, unchecked.
const byClass = z
  .custom<Record<string, number>>(
    (value) =>
      z.record(z.string(), z.unknown()).safeParse(value).success &&
      z.array(z.number().min(0)).safeParse(Object.values(value as object)).success,
  )
  .transform((weights) => ({ ...weights }));
const classWeightsSchema = z.union([z.literal("balanced"), byClass]);

export const classWeightOptions = underHeading("Training", {
  classWeights: classWeightsSchema
    .meta({ placeholder: "weights", expected: '"balanced", or pairs such as cat=2,dog=0.5' })
    .optional()
    .describe('"balanced", or loss weights by class such as cat=2,dog=0.5'),
});

/** A loss weight for each class. `balanced` is scikit-learn's rule: rows / (classes × the class's rows). */
export function classWeights(
  option: z.infer<typeof classWeightsSchema>,
  classes: readonly string[],
  counts: readonly number[],
): Float32Array {
  if (option === "balanced") {
    const present = counts.filter((count) => count > 0);
    const rows = present.reduce((sum, count) => sum + count, 0);
    return Float32Array.from(counts, (count) => (count > 0 ? rows / (present.length * count) : 0));
  }
  const weights = new Float32Array(classes.length).fill(1);
  for (const [name, weight] of Object.entries(option)) {
    const index = classes.indexOf(name.normalize("NFC"));
    if (index < 0) {
      throw new InputError(
        `--class-weights names ${quoted(name)}, which is not a class. The classes are ${someOf(classes.map(quoted), 10)}.`,
      );
    }
    weights[index] = weight;
  }
  return weights;
}
