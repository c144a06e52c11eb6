// Chooses which features a head reads, how they are scaled and how strongly it is regularized. It never sees the test split.
import type { SplitChoice } from "../../data/splits/stored-splits.js";
import type { Context } from "../../executors/executor.js";
import { omit } from "../../options.js";
import { isPlain, type Preparation, USUAL_MOST_WHITENED } from "../head-input.js";
import type { RecipeOptions } from "../options.js";
import { prepared, type Problem } from "../problem.js";
import { CrossValidation, type Outcome } from "./cross-validation.js";
import { type Folds, foldsOf } from "./folds.js";
import type { Candidate } from "./trials.js";
import type { VerdictCache } from "./verdict-cache.js";

export interface SearchSummary {
  method: Folds["method"];
  folds: number;
  /** The examples that a trial was trained on, and those that each candidate was judged on. */
  trainedOn: number;
  judgedOn: number;
  /** The options that were not given, and so were searched. */
  searched: (keyof Candidate)[];
  /** In the order in which they were tried. */
  candidates: Outcome[];
  /** Places in `candidates`: the best; the best that reads only the embedding; and a plain linear probe on that. */
  chosen: number;
  chosenWithoutDepths: number | null;
  baseline: number | null;
}

type Given = RecipeOptions & SplitChoice & { [Name in keyof Preparation]?: number | undefined };

const DEPTH_WEIGHTS = [0, 0.4, 1];
const WHITENED = [0, 24, 64, USUAL_MOST_WHITENED];
const DECAYS = [0.0001, 0.001, 0.01, 0.06, 0.3];
/** From here on, the search starts at a weaker decay. */
const MANY_EXAMPLES = 10_000;

/** Undefined where the problem has nothing to search, or too few examples. `labelIssues` come from the best candidate. */
export async function search(problem: Problem, given: Given, cache: VerdictCache, context: Context) {
  const { searchable, splits } = problem;
  if (!searchable?.preparations) return undefined;
  const { preparations, examples, outputs, isValidationCarved } = searchable;
  const folds = foldsOf(examples, {
    seed: given.seed,
    outputs,
    isCarved: isValidationCarved,
    isOfVersion2: given.history?.isOfVersion2,
  });
  if (!folds) return undefined;
  const validation = new CrossValidation(await prepared({ ...problem, searchable }), folds, given, context, cache);

  const candidateFor = (wanted: Preparation, decay?: number): Candidate => {
    const depthWeight = given.depthWeight ?? (preparations.hasDepths ? wanted.depthWeight : 0);
    const whiten = given.whiten ?? Math.min(wanted.whiten, preparations.mostWhitened(depthWeight));
    const usual = preparations.defaultsFor({ depthWeight, whiten }).weightDecay;
    return { depthWeight, whiten, weightDecay: given.weightDecay ?? decay ?? usual };
  };
  // One option at a time, from a start that suits most data, and on along each only while that gains.
  // With few examples the larger counts come to the same, and a step among them would go nowhere.
  const whitened = WHITENED.filter((_, place) => (WHITENED[place - 1] ?? -1) < preparations.mostWhitened(1));
  const whiten = preparations.usuallyWhitens ? Math.min(2, whitened.length - 1) : 0;
  const at = { depthWeight: 2, whiten, decay: examples.train.length < MANY_EXAMPLES ? 2 : 1 };
  const candidateOn = (place: typeof at) =>
    candidateFor(
      { depthWeight: DEPTH_WEIGHTS[place.depthWeight]!, whiten: whitened[place.whiten]! },
      DECAYS[place.decay],
    );
  await validation.run([
    candidateOn(at),
    candidateFor({ depthWeight: 0, whiten: 0 }),
    candidateOn({ ...at, depthWeight: 0 }),
  ]);
  for (const [axis, { length }] of [
    ["depthWeight", DEPTH_WEIGHTS],
    ["whiten", whitened],
    ["decay", DECAYS],
  ] as const) {
    for (let from = -1; from !== at[axis];) {
      from = at[axis];
      const near = [from, from - 1, from + 1].filter((place) => place >= 0 && place < length);
      const briers = await validation.run(near.map((place) => candidateOn({ ...at, [axis]: place })));
      at[axis] = near[briers.indexOf(Math.min(...briers))]!;
    }
  }

  const candidates = validation.outcomes;
  const best = (isAllowed: (candidate: Candidate) => boolean) => {
    const briers = candidates.map((outcome) =>
      isAllowed(outcome) ? (outcome.verdict?.brier ?? Number.MAX_VALUE) : Infinity,
    );
    return briers.some(Number.isFinite) ? briers.indexOf(Math.min(...briers)) : null;
  };
  const baseline = candidates.findIndex(isPlain);
  const summary: SearchSummary = {
    method: folds.method,
    folds: folds.compared.length,
    trainedOn: folds.compared[0]!.trained.length,
    judgedOn: validation.judged.length,
    searched: (["depthWeight", "whiten", "weightDecay"] as const).filter((name) => given[name] === undefined),
    candidates,
    chosen: best(() => true)!,
    chosenWithoutDepths: best(({ depthWeight }) => depthWeight === 0),
    baseline: baseline < 0 ? null : baseline,
  };
  const labelIssues = splits.train.scorer(true).labelIssues
    ? await validation.labelIssues(candidates[summary.chosen]!)
    : [];
  validation.report(true);
  return { summary, labelIssues };
}

export function candidateAt(summary: SearchSummary | undefined, place: number | null | undefined) {
  const candidate = summary?.candidates[place ?? -1];
  return candidate && omit({ verdict: true }, candidate);
}

/** How the candidate at a place did. */
export function verdictAt(summary: SearchSummary | undefined, place: number | null | undefined) {
  return summary && { verdict: summary.candidates[place ?? -1]?.verdict ?? null, examples: summary.judgedOn };
}
