import { availableParallelism } from "node:os";
import { InputError } from "../errors.js";
import type { ParsedOptions } from "../options/commands.js";
import { scalePage } from "../report/scale-page.js";
import { advise, adviseFrequency, countsUpTo } from "../scaling/advice.js";
import type { ScalePoint, ScaleStudy } from "../scaling/study.js";
import { readTimings } from "../scaling/timings.js";
import { Store } from "../store/store.js";
import { taskNamed } from "../tasks/registry.js";
import type { Context, Problem } from "../tasks/task.js";
import { STRATEGIES, STRATEGY_NAMES } from "../training/strategies/registry.js";
import { begin, type Options } from "./controls.js";
import { reservePage } from "./page-output.js";
import { Trials, type Timed } from "./scale-trials.js";
import { redisUrlOf, withWorkers } from "./workers.js";

export type ScaleOptions = Options<"scale">;
type Parsed = ParsedOptions<"scale">;

// Enough replicas and syncs for the strategies to differ.
const COMPARISON = { replicas: 8, averagingFrequency: 5 };
// Each strategy gets as many of the usual epochs as fit in about this many timed trials.
const TRIALS_PER_STRATEGY = 5;

/** Answers "how many workers should I use?" from short runs on a store, from the user's own `timings`, or from both. */
export async function scale(store: string | undefined, given: ScaleOptions = {}): Promise<ScaleStudy> {
  const { options, monitor } = begin("scale", given);
  const writePage = await reservePage(options);
  const timings = options.timings === undefined ? undefined : await readTimings(options.timings);
  let study: ScaleStudy;
  if (store !== undefined) {
    const opened = await Store.open(store);
    const problem = taskNamed(opened.manifest.task).problem(opened, options, monitor);
    study = await withWorkers(options, monitor, (context) => measure(problem, timings, options, context));
  } else if (timings) {
    const { recommendation, ...laws } = advise(timings, true);
    const untried = {
      strategies: [],
      comparedAt: null,
      recommendation: { ...recommendation, averagingFrequency: null },
    };
    study = { cores: availableParallelism(), source: "timings", points: timings, ...laws, ...untried };
  } else throw new InputError("Name a store to time, or give timings from your cluster with --timings <file>.");
  await writePage?.(scalePage(study));
  return study;
}

async function measure(
  problem: Problem,
  timings: ScalePoint[] | undefined,
  options: Parsed,
  context: Context,
): Promise<ScaleStudy> {
  const { executor, monitor } = context;
  const trials = new Trials(problem, options, context);
  const rows = problem.splits.train.examples.count;
  // The first trial also waits for a cluster's workers, so only after it is their number known.
  const timed = new Map<number, Timed>([[1, await trials.time({ replicas: 1 }, options.trialSeconds)]]);
  const isCluster = redisUrlOf(options) !== undefined;
  const cores = isCluster ? Math.max(1, executor.threads) : availableParallelism();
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
