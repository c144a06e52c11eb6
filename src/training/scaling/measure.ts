import type { Context } from "../../executors/executor.js";
import { defaultThreads } from "../../io/machine.js";
import type { RecipeOptions } from "../options.js";
import type { Problem } from "../problem.js";
import { STRATEGIES, STRATEGY_NAMES } from "../strategies/registry.js";
import { advise, adviseFrequency, countsUpTo } from "./advice.js";
import type { ScalePoint, ScaleStudy } from "./study.js";
import { TimedRuns, type Timed } from "./timed-runs.js";

// Enough replicas and syncs for the strategies to differ.
const COMPARISON = { replicas: 8, averagingFrequency: 5 };
// Each strategy gets as many of the usual epochs as fit in about this many timed trials.
const TRIALS_PER_STRATEGY = 5;

/** Times short trainings at several worker counts, and compares the strategies. */
export async function measure(
  problem: Problem,
  timings: ScalePoint[] | undefined,
  options: RecipeOptions & { trialSeconds: number; isCluster: boolean },
  context: Context,
): Promise<ScaleStudy> {
  const { executor, monitor } = context;
  const trials = new TimedRuns(problem, options, context);
  const rows = problem.splits.train.examples.count;
  // The first trial also waits for a cluster's workers, so only after it is their number known.
  const timed = new Map<number, Timed>([[1, await trials.time({ replicas: 1 }, options.trialSeconds)]]);
  const { isCluster } = options;
  const cores = isCluster ? Math.max(1, executor.threads) : defaultThreads();
  const counts = countsUpTo(Math.min(executor.threads, rows));
  const total = counts.length + 1 + STRATEGY_NAMES.length;
  let done = 0;
  const advance = () => monitor.emit({ type: "progress", stage: "scale", done: ++done, total, unit: "trials" });

  for (const workers of counts) {
    if (workers > 1) timed.set(workers, await trials.time({ replicas: workers }, options.trialSeconds));
    advance();
  }
  const measured = [...timed].map(([workers, { examplesPerSecond }]) => {
    const speedup = examplesPerSecond / timed.get(1)!.examplesPerSecond;
    return { workers, speedup, examplesPerSecond, isFitted: workers <= cores };
  });
  const { recommendation, ...laws } = advise(timings ?? measured, timings !== undefined || isCluster);

  const replicas = counts.findLast((count) => count <= Math.min(recommendation.workers, cores))!;
  const usual = timed.get(replicas)!;
  const everyStep = await trials.time({ replicas, averagingFrequency: 1 }, options.trialSeconds / 2);
  const averagingFrequency = adviseFrequency(costsOf(usual, everyStep), usual.stepsPerEpoch);
  advance();

  const affordable = Math.ceil((TRIALS_PER_STRATEGY * options.trialSeconds * usual.examplesPerSecond) / rows);
  const comparedAt = {
    replicas: Math.min(rows, options.replicas ?? COMPARISON.replicas),
    averagingFrequency: options.averagingFrequency ?? COMPARISON.averagingFrequency,
    epochs: options.epochs ?? Math.min(problem.defaults.epochs, affordable),
  };
  const split = (["validation", "test", "train"] as const).find((name) => problem.splits[name])!;
  const strategies = [];
  for (const strategy of STRATEGY_NAMES) {
    const everyStepOnly = STRATEGIES[strategy].exchange === "gradients" && {
      averagingFrequency: 1,
      resetOptimizer: false,
    };
    strategies.push(await trials.compare(strategy, { ...comparedAt, ...everyStepOnly }, split));
    advance();
  }
  return {
    cores,
    source: timings ? "timings" : "measured",
    points: timings ?? measured,
    ...laws,
    strategies,
    comparedAt: { ...comparedAt, split },
    recommendation: { ...recommendation, averagingFrequency },
  };
}

/** A round takes one sync and some steps, so rounds of two lengths give the cost of each. */
function costsOf(long: Timed, short: Timed): { stepSeconds: number; syncSeconds: number } {
  const slope = (long.secondsPerRound - short.secondsPerRound) / (long.stepsPerRound - short.stepsPerRound);
  const stepSeconds = slope > 0 && Number.isFinite(slope) ? slope : long.secondsPerRound / long.stepsPerRound;
  return { stepSeconds, syncSeconds: Math.max(0, short.secondsPerRound - stepSeconds) };
}
