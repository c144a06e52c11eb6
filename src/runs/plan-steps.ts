// Settles how a network is to be trained: the search, the recipe and the replicas.
import { emitNotices } from "../events.js";
import { sha256 } from "../io/sha256.js";
import { VERSION } from "../io/version.js";
import { omit } from "../options.js";
import { recipeFor } from "../training/defaults.js";
import type { Preparation } from "../training/head-input.js";
import { prepared } from "../training/problem.js";
import type { Recipe } from "../training/recipe.js";
import { candidateAt, search } from "../training/search/search.js";
import { unnamedGroups } from "../training/search/unnamed-groups.js";
import { VerdictCache } from "../training/search/verdict-cache.js";
import { counted, noticesOf } from "../wording.js";
import type { OpenRun } from "./open-run.js";
import { type Resolved } from "./resolve-options.js";
import type { Learning } from "./task.js";

/** `subject` stands for the data and its splits. */
export async function planSteps(
  problem: Learning,
  options: Resolved["values"],
  { subject, isTuned }: { subject: string; isTuned: boolean },
  run: OpenRun,
) {
  const { monitor, resumed, request, executor } = run;
  const found = resumed ? undefined : await searched(problem, options, subject, run);
  const summary = resumed ? resumed.record.search : found?.summary;
  // A run of format version 1 has a plain head, and no such options.
  const { depthWeight = 0, whiten = 0 } = options as Partial<Preparation>;
  const fixed = problem.searchable?.preparations?.fixed;
  const head =
    fixed && (resumed && !isTuned ? { depthWeight, whiten } : (candidateAt(summary, summary?.chosen) ?? fixed));
  const learning = await prepared(problem, head);
  const threads = options.replicas ?? request.threads ?? (await executor.connectedThreads?.()) ?? executor.threads;
  const recipe = recipeFor(learning, { ...options, ...head }, threads);
  noticeReplicas(recipe, options.replicas, threads, run);
  const candidate = head && { ...head, weightDecay: recipe.options.weightDecay };
  const earlier = resumed?.record.notices.filter(({ code }) => code === "unnamed-groups");
  emitNotices(monitor, earlier ?? (await unnamedGroups(problem, candidate, options, run)));

  // Each tail derives its own recipe, in the same way every time.
  const derived = isTuned
    ? { ...omit({ weightDecay: true }, head!), replicas: recipe.options.replicas }
    : { ...head, ...recipe.options };
  return { learning, recipe, summary, derived, labelIssues: found?.labelIssues };
}

/** Undefined where the user wants one training only, or there is nothing to compare. */
async function searched(problem: Learning, options: Resolved["values"], fingerprint: string, run: OpenRun) {
  if (!options.search || options.validation === 0) return undefined;
  const { seed, optimizer, momentum } = options;
  const { derived, network, constants } = problem;
  const asked = [seed, optimizer, momentum, derived, network.spec, [...(constants.classWeights ?? [])]];
  const subject = sha256(JSON.stringify([VERSION, fingerprint, asked]));
  const cache = await VerdictCache.open(run.folder.checkpoint("search"), subject);
  return search(problem, options, cache, run).finally(() => cache.close());
}

function noticeReplicas({ schedule }: Recipe, asked: number | undefined, threads: number, run: OpenRun): void {
  const [{ replicas, rows }, { monitor, executor, request }] = [schedule.spec, run];
  const uses = `Training uses ${counted(replicas, "replica")}`;
  const notices = noticesOf({
    "idle-replicas":
      (asked ?? 0) > rows && `There are only ${counted(rows, "training row")}, so only that many replicas take part.`,
    "cluster-replicas":
      asked === undefined &&
      request.threads === undefined &&
      `${uses} for the ${counted(threads, "connected thread")}${replicas < threads ? ", as there are too few rows for more" : ""}. To get the same weights elsewhere, give --replicas ${replicas}.`,
    "idle-workers":
      asked === undefined &&
      executor.threads > threads &&
      `${uses}, but ${executor.threads} worker threads are connected. Raise --replicas to use them.`,
  });
  emitNotices(monitor, notices);
}
