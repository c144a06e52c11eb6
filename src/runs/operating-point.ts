// An _operating point_ is a threshold on one class's probability, chosen to meet a target.
import * as z from "zod";
import { roundedConfidence } from "../engine/probabilities.js";
import { InputError } from "../errors.js";
import { emitNotices, type Monitor } from "../events.js";
import { percent } from "../figures.js";
import { type Parsed, text, underHeading, withoutUndefined } from "../options.js";
import type { Counts, Decision } from "../statistics/decision.js";
import { countsAt, positivesNeeded, ratesOf, type Target, thresholdFor } from "../statistics/decision.js";
import type { Ranking } from "../statistics/ranking.js";
import type { Scorer } from "../training/problem.js";
import { counted, nameSome, noticesOf, quoted, someOf } from "../wording.js";
import type { HeldOut } from "./task.js";

const share = () => z.number().gt(0).lt(1).optional();

export const targetOptions = underHeading("An operating point", {
  positive: text("class").optional().describe("the class to catch, whose recall, precision and false alarms then lead"),
  targetRecall: share().describe("set its threshold to catch at least this share of it"),
  targetPrecision: share().describe("set its threshold so that at least this share of the flags are right"),
});

/** What a run records of those options. */
export const aimFields = {
  positive: z.string().optional(),
  target: z.object({ rate: z.enum(["recall", "precision"]), least: z.number() }).optional(),
};
export type Aim = z.infer<z.ZodObject<typeof aimFields>>;

/** With so many positives in the validation split, no further models are trained. The user's own is trusted sooner. */
const ENOUGH = { carved: 500, own: 100 };

export function aimOf(
  { positive: given, targetRecall, targetPrecision }: Parsed<typeof targetOptions>,
  classes: readonly string[],
): Aim {
  if (targetRecall !== undefined && targetPrecision !== undefined)
    throw new InputError(
      `One threshold cannot promise both --target-recall and --target-precision. Give one, and check the other with --require 'decision.precision>=${targetPrecision}'.`,
    );
  const positive = given?.normalize("NFC");
  if (positive !== undefined && !classes.includes(positive))
    throw new InputError(
      `--positive names ${quoted(positive)}, which is not a class. The classes are ${someOf(classes.map(quoted), 10)}.`,
    );
  const least = targetRecall ?? targetPrecision;
  const target = least === undefined ? undefined : ({ rate: targetRecall ? "recall" : "precision", least } as const);
  return { ...(positive !== undefined && { positive }), ...(target && { target }) };
}

export function decisionOf({ positive, target }: Aim, threshold: number | undefined, counts: Counts): Decision {
  return { ...withoutUndefined({ label: positive, threshold, target }), ...ratesOf(counts) };
}

/** What a prediction gains by an operating point. */
export interface Flagging {
  /** Whether the positive class reaches its threshold, even where another is likelier. */
  flagged: boolean;
  positive: { label: string; confidence: number; threshold: number };
}

export function flaggingOf(
  probabilities: Float32Array,
  labels: readonly string[],
  label: string,
  threshold: number,
): Flagging {
  const probability = probabilities[labels.indexOf(label)]!;
  return {
    flagged: probability >= threshold,
    positive: { label, confidence: roundedConfidence(probability), threshold: roundedConfidence(threshold) },
  };
}

/** By label, the thresholds that meet the target. A label of which nothing was held out has none. */
export async function thresholdsFor(
  { positive, target }: Aim & { target: Target },
  { validation, ...heldOut }: HeldOut,
  isValidationCarved: boolean,
  monitor: Monitor,
): Promise<Map<string, number>> {
  const rankingsOf = (scorer: Scorer | undefined) =>
    Array.from(scorer?.rankings?.() ?? []).filter(({ label }) => (positive ?? label) === label);
  const validated = rankingsOf(validation);
  const enough = Math.max(positivesNeeded(target.least), isValidationCarved ? ENOUGH.carved : ENOUGH.own);
  const isEnough = validation && validated.every(({ ranking }) => ranking.positives >= enough);
  const folded = isEnough ? undefined : await heldOut.outOfFold();
  const rankings = (folded ? rankingsOf(folded) : validated).filter(({ ranking }) => ranking.positives > 0);
  const chosen = rankings.map((one) => ({ ...one, ...thresholdFor(one.ranking, target) }));
  const flag = `--target-${target.rate} ${target.least}`;
  const unsure = chosen.filter(({ isAssured }) => !isAssured);
  const unset = (positive === undefined ? validated.map(({ label }) => label) : [positive]).filter(
    (label) => !chosen.some((one) => one.label === label),
  );
  const messages = {
    "target-unmet":
      unsure.length > 0 &&
      `${flag} cannot be assured for ${someOf(unsure, 3, (one) => `${quoted(one.label)} (${shortfall(one.ranking, one.threshold, target)})`)}. The threshold is the one that comes nearest.${folded ? "" : " Only the validation split could set it: raise --validation."}`,
    "target-unset":
      (unset.length > 0 || chosen.length === 0) &&
      `${flag} has no effect${unset.length > 0 ? ` on ${nameSome(unset)}` : ""}: no example was held out to set a threshold by. Add examples, or raise --validation.`,
  };
  emitNotices(monitor, noticesOf(messages));
  return new Map(chosen.map(({ label, threshold }) => [label, threshold]));
}

function shortfall(ranking: Ranking, threshold: number, { rate, least }: Target): string {
  if (rate === "recall")
    return `that takes ${positivesNeeded(least)} held-out examples of it, and there ${ranking.positives === 1 ? "is" : "are"} ${ranking.positives}`;
  const { precision, flagged } = ratesOf(countsAt(ranking, threshold));
  return `at best, ${percent(precision!)} of ${counted(flagged, "held-out flag")} were right, which leaves no margin for luck`;
}
