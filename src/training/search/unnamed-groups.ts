// Measures whether a score rests on groups that the splits divide, by holding those out whole.
import { likelyGroups, type LikelyGroups } from "../../data/splits/likely-groups.js";
import { type Notice, silent } from "../../events.js";
import type { Context } from "../../executors/executor.js";
import { percent } from "../../figures.js";
import type { RecipeOptions } from "../options.js";
import { prepared, type Problem } from "../problem.js";
import { CrossValidation } from "./cross-validation.js";
import { foldsOf } from "./folds.js";
import type { Candidate } from "./trials.js";

/** By how much the score must fall, outright and in standard errors. */
const CLEAR = { fall: 0.05, errors: 3 };

/** `candidate` is the head that is about to be trained. Other networks cost too much to try, so they get only a warning. */
export async function unnamedGroups(
  problem: Problem,
  candidate: Candidate | undefined,
  options: RecipeOptions,
  { executor, monitor }: Context,
): Promise<Notice[]> {
  const { searchable, splits } = problem;
  const examplesOf = (split: keyof typeof splits) => splits[split]?.stored?.examples ?? [];
  const examples = { train: examplesOf("train"), validation: examplesOf("validation"), test: examplesOf("test") };
  const suspects = likelyGroups(examples);
  const notice = ({ shared, flag }: LikelyGroups, effect: string) => ({
    code: "unnamed-groups",
    message: `Held-out examples share ${shared} with training examples${effect} If new images will come from others, give ${flag}.`,
  });
  if (!searchable || !candidate)
    return suspects.slice(0, 1).map((one) => notice(one, ", which may flatter the scores."));
  // The folds keep copies together too, so there the two scores may not differ.
  const ofFrames = suspects
    .filter(({ holdsCopies }) => holdsCopies)
    .slice(0, 1)
    .map((one) => notice(one, ", and most images there are near-copies of each other, which flatters the scores."));

  const measure = async (groupOf?: LikelyGroups["groupOf"]) => {
    const pool = { train: [...examples.train, ...examples.validation], validation: [] };
    const folds = foldsOf(pool, { seed: options.seed, outputs: searchable.outputs, isCarved: true, groupOf });
    if (!folds) return undefined;
    const context = { executor, monitor: silent(monitor) };
    const trials = new CrossValidation(await prepared({ ...problem, searchable }, candidate), folds, options, context);
    await trials.run([candidate]);
    const score = trials.outcomes[0]!.verdict?.score;
    return score === undefined ? undefined : { score, variance: Math.abs(score * (1 - score)) / trials.judged.length };
  };
  const mixed = suspects.length > 0 && (await measure());
  if (!mixed) return ofFrames;
  const notices = new Map<string, Notice>();
  for (const suspect of suspects) {
    const apart = !notices.has(suspect.shared) && (await measure(suspect.groupOf));
    if (!apart) continue;
    if (mixed.score - apart.score < Math.max(CLEAR.fall, CLEAR.errors * Math.sqrt(mixed.variance + apart.variance)))
      continue;
    const effect = `, and that flatters the scores: cross-validation gives ${percent(mixed.score)} this way, but ${percent(apart.score)} where each is held out whole.`;
    notices.set(suspect.shared, notice(suspect, effect));
  }
  return notices.size > 0 ? [...notices.values()] : ofFrames;
}
