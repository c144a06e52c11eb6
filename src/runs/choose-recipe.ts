import { pick } from "../options.js";
import { sha256 } from "../io/sha256.js";
import { VERSION } from "../io/version.js";
import type { Preparation } from "../training/head-input.js";
import type { RecipeOptions } from "../training/options.js";
import type { LabelIssue } from "../training/problem.js";
import { VerdictCache } from "../training/search/verdict-cache.js";
import { search, type SearchSummary } from "../training/search/search.js";
import type { Candidate } from "../training/search/trials.js";
import type { OpenRun } from "./open-run.js";
import type { RunRecord } from "./records.js";
import type { Learning } from "./task.js";

/** What is settled before a run's record is first written. */
export interface Choice extends Pick<RunRecord, "search" | "plainHead"> {
  /** Absent where the task has nothing to choose. */
  head: (Preparation & { weightDecay?: number }) | undefined;
  labelIssues: LabelIssue[];
}

type Options = RecipeOptions & { search: boolean; whiten?: number };

const CANDIDATE = { depthWeight: true, whiten: true, weightDecay: true };

/** Searches, unless the user wants one training only. `fingerprint` is the store's. */
export async function chooseRecipe(
  problem: Learning,
  options: Options,
  fingerprint: string,
  run: OpenRun,
): Promise<Choice> {
  const { preparations, resolved } = problem;
  if (!preparations) return { head: undefined, labelIssues: [] };
  const isSearched = options.search && (resolved as { validation?: number }).validation !== 0;
  const found = isSearched ? await searchWithCache(problem, options, fingerprint, run) : undefined;
  const at = (place: number | null | undefined) =>
    typeof place === "number" ? pick(CANDIDATE, found!.summary.candidates[place]!) : undefined;
  const head = at(found?.summary.chosen) ?? preparations.fixed;
  const plain = { depthWeight: 0, whiten: Math.min(options.whiten ?? 0, preparations.mostWhitened(0)) };
  const plainHead: Candidate = at(found?.summary.chosenWithoutDepths) ?? {
    ...plain,
    weightDecay: options.weightDecay ?? preparations.defaultsFor(plain).weightDecay,
  };
  return {
    head,
    search: found?.summary,
    plainHead: head.depthWeight > 0 ? plainHead : undefined,
    labelIssues: found?.labelIssues ?? [],
  };
}

/** What a run that has begun training chose. */
export function recordedChoice({ search, plainHead, options }: RunRecord, { preparations }: Learning): Choice {
  const { depthWeight = 0, whiten = 0 } = options as Partial<Preparation>;
  return { head: preparations && { depthWeight, whiten }, search, plainHead, labelIssues: [] };
}

/** How the candidate at a place did in a search. */
export function verdictAt(summary: SearchSummary | undefined, place: number | null | undefined) {
  return summary && { verdict: summary.candidates[place ?? -1]?.verdict ?? null, examples: summary.judgedOn };
}

async function searchWithCache(problem: Learning, options: Options, fingerprint: string, run: OpenRun) {
  const { seed, optimizer, momentum } = options;
  const asked = [
    seed,
    optimizer,
    momentum,
    problem.resolved,
    problem.network.spec,
    [...(problem.constants.classWeights ?? [])],
  ];
  const cache = await VerdictCache.open(
    run.folder.checkpoint("search"),
    sha256(JSON.stringify([VERSION, fingerprint, asked])),
  );
  return search(problem, options, cache, run).finally(() => cache.close());
}
