import type { Context } from "../../executors/executor.js";
import { inOrder } from "../../executors/in-order.js";
import { bytesOf, floatsOf } from "../../io/bytes.js";
import { isAllFinite } from "../average.js";
import type { RecipeOptions } from "../options.js";
import type { LabelIssue, SearchableProblem, Verdict } from "../problem.js";
import { forAnyWorker, outputsOn, score } from "../scoring.js";
import { type Fold, type Folds, toJudge } from "./folds.js";
import { type Candidate, keyOf, type Trained, Trials } from "./trials.js";
import type { VerdictCache } from "./verdict-cache.js";

/** A candidate, and how it did. One whose training diverged has no verdict. */
export type Outcome = Candidate & { verdict: Verdict | null };

/** Judges each candidate once. */
export class CrossValidation {
  readonly judged: Fold["heldOut"];
  readonly #problem: SearchableProblem;
  readonly #folds: Folds;
  readonly #judgedByFold: Fold["heldOut"][];
  readonly #trials: Trials;
  readonly #cache: VerdictCache | undefined;
  readonly #context: Context;
  readonly #outcomes = new Map<string, Outcome>();
  /** The models of the best candidate so far, which `labelIssues` can use again. */
  #leader: { key: string; brier: number; models: Map<Fold, Trained> } | undefined;
  #done = 0;

  constructor(
    problem: SearchableProblem,
    folds: Folds,
    options: RecipeOptions,
    context: Context,
    cache?: VerdictCache,
  ) {
    this.#problem = problem;
    this.#folds = folds;
    this.#cache = cache;
    this.#context = context;
    this.#judgedByFold = folds.compared.map(({ heldOut }) =>
      toJudge(heldOut, problem.searchable.outputs, folds.compared.length),
    );
    this.judged = this.#judgedByFold.flat();
    this.#trials = new Trials(problem, [...folds.all, ...folds.compared], options, context.executor);
    this.report();
  }

  get outcomes(): Outcome[] {
    return [...this.#outcomes.values()];
  }

  /** The candidates' Brier scores. */
  async run(candidates: Candidate[]): Promise<number[]> {
    const fresh = new Map(candidates.filter((one) => !this.#outcomes.has(keyOf(one))).map((one) => [keyOf(one), one]));
    const judged = inOrder(this.#context.executor, fresh.values(), async (one) => ({
      ...one,
      verdict: await this.#verdictOn(one),
    }));
    for await (const outcome of judged) this.#outcomes.set(keyOf(outcome), outcome);
    return candidates.map((one) => this.#outcomes.get(keyOf(one))!.verdict?.brier ?? Infinity);
  }

  async labelIssues(outcome: Outcome): Promise<LabelIssue[]> {
    const { executor } = this.#context;
    const kept = this.#leader?.key === keyOf(outcome) ? this.#leader.models : undefined;
    const ofFolds = (outcome.verdict ? this.#folds.all : []).map(async (fold) => {
      const trained = kept?.get(fold) ?? (await this.#train(outcome, fold));
      if (!trained) return [];
      const model = trained.sharpened(outcome.verdict!.sharpening?.factor ?? 1);
      const split = this.#problem.searchable.splitOf(fold.heldOut);
      return (await score(model, split.scorer(true), forAnyWorker(split, model.network), executor)).labelIssues!();
    });
    return (await Promise.all(ofFolds)).flat();
  }

  report(isOver = false): void {
    const done = this.#done;
    this.#context.monitor.emit({
      type: "progress",
      stage: "search",
      done,
      ...(isOver && { total: done }),
      unit: "trials",
    });
  }

  async #train(candidate: Candidate, fold: Fold): Promise<Trained | undefined> {
    const trained = await this.#trials.train(candidate, fold);
    this.#done++;
    this.report();
    return trained;
  }

  async #verdictOn(candidate: Candidate): Promise<Verdict | null> {
    const known = this.#cache?.read(candidate);
    if (known !== undefined) return known;
    const models = new Map<Fold, Trained>();
    const parts = await Promise.all(
      this.#folds.compared.map(async (fold, index) => {
        const trained = await this.#train(candidate, fold);
        if (!trained) return Float32Array.of(NaN);
        models.set(fold, trained);
        const split = this.#problem.searchable.splitOf(this.#judgedByFold[index]!);
        return outputsOn(trained.model, split, this.#context.executor, this.#problem.searchable.output);
      }),
    );
    const predicted = floatsOf(Buffer.concat(parts.map(bytesOf)));
    const verdict = isAllFinite(predicted) ? this.#problem.searchable.judge(predicted, this.judged) : null;
    if (verdict && verdict.brier < (this.#leader?.brier ?? Infinity)) {
      this.#leader = { key: keyOf(candidate), brier: verdict.brier, models };
    }
    await this.#cache?.write(candidate, verdict);
    return verdict;
  }
}
