import { HeadstartError } from "../errors.js";
import type { Monitor } from "../events.js";
import type { Executor } from "../executors/executor.js";
import { isAllFinite } from "./average.js";
import type { Checkpoint, CheckpointWriter, TimeSpent } from "./checkpoint.js";
import { Merger, type OuterOptimizer } from "./global-model.js";
import type { Plan } from "./recipe.js";
import type { ReplicaSet, Report } from "./replica-set.js";
import { STRATEGIES, type StrategyName } from "./strategies/registry.js";
import type { Strategy, StrategySettings } from "./strategies/strategy.js";

export interface Validation {
  scores: Record<string, number>;
  /** Higher is better; later entries break ties. */
  merit: number[];
}

export interface Training extends Pick<StrategySettings, "threshold" | "distance"> {
  plan: Plan;
  replicas: ReplicaSet;
  strategy: StrategyName;
  outer: OuterOptimizer;
  /** Called at the first sync after every `evalEvery` epochs, and at the end. */
  validate?: ((weights: Float32Array) => Promise<Validation>) | undefined;
  evalEvery: number;
  /** Validations without a better model before stopping; 0 never stops. */
  patience: number;
  resumeFrom?: Checkpoint | undefined;
  checkpoints?: CheckpointWriter | undefined;
  /** Asked before each round; ends a trial early. */
  isEnough?: (() => boolean) | undefined;
}

// A loss can explode and still stay finite to the end.
const RUNAWAY_GROWTH = 100;

export class DivergenceError extends HeadstartError {}

/** Drives the replicas round by round. It knows nothing of the task, the network or where the workers are. */
export class Coordinator {
  readonly #training: Training;
  readonly #executor: Executor;
  readonly #monitor: Monitor;
  readonly #merger: Merger;
  readonly #strategy: Strategy;
  readonly #time: TimeSpent;
  readonly #bytesOffset: number;
  /** The last sync. A failure at any later point leaves this one whole. */
  #latest: Checkpoint;
  #examples: number;
  #firstLoss: number | undefined;

  constructor(training: Training, executor: Executor, monitor: Monitor) {
    const { plan, resumeFrom, threshold, distance } = training;
    this.#training = training;
    this.#executor = executor;
    this.#monitor = monitor;
    this.#merger = new Merger(plan, training.outer);
    const time = { computing: 0, waiting: 0, transfer: 0, averaging: 0, validating: 0 };
    const start = { formatVersion: 1, round: 0, syncs: 0, examples: 0, bytesExchanged: 0, stale: 0, time } as const;
    this.#latest = resumeFrom ? { ...resumeFrom, diverged: false } : { ...start, model: this.#merger.initial() };
    this.#time = { ...this.#latest.time };
    this.#examples = this.#latest.examples;
    this.#bytesOffset = this.#latest.bytesExchanged - executor.bytesExchanged;
    const calibrated = this.#latest.threshold;
    const { rounds, spec } = plan.schedule;
    const warmupRounds = Math.round(spec.warmup * rounds);
    this.#strategy = STRATEGIES[training.strategy].create({ threshold, calibrated, distance, rounds, warmupRounds });
  }

  /** Trains to the end or to an early stop. The last sync is saved however it ends. */
  async run(): Promise<Checkpoint> {
    try {
      await this.#train();
      return this.#latest;
    } catch (error) {
      if (error instanceof DivergenceError) this.#latest = { ...this.#latest, diverged: true };
      throw error;
    } finally {
      await this.#merger.release();
      await this.#training.checkpoints?.save(this.#latest);
    }
  }

  async #train(): Promise<void> {
    const { plan, replicas, patience, strategy, isEnough } = this.#training;
    const { rounds, spec } = plan.schedule;
    const { round: resumed, model } = this.#latest;
    this.#monitor.emit({
      type: "plan",
      round: resumed,
      rounds,
      epochs: spec.epochs,
      replicas: spec.replicas,
      strategy,
    });
    replicas.restartFrom(resumed, model.state);
    const shouldStop = () => (patience > 0 && this.#latest.stale >= patience) || isEnough?.();

    for (let round = resumed + 1; round <= rounds && !shouldStop(); round++) {
      const isLast = round === rounds;
      const send = isLast ? "state" : this.#strategy.send;
      const reports = await this.#onWorkers(() => replicas.advance(round, send));
      if (!reports.every(({ loss, distance }) => Number.isFinite(loss + distance))) throw this.#diverged(round);
      const divergence = reports.reduce((largest, { distance }) => Math.max(largest, distance), 0);
      const syncs = isLast || this.#strategy.shouldSync({ round, lastSync: this.#latest.round, divergence });
      this.#announce(round, reports, syncs, send === "l1" || send === "l2" ? divergence : undefined);
      if (syncs) await this.#sync(round, reports);
    }
  }

  async #sync(round: number, reports: Report[]): Promise<void> {
    const { replicas, checkpoints } = this.#training;
    const states = await this.#onWorkers(() => replicas.collect(round, reports));
    const model = await this.#timed("averaging", async () => {
      const merged = await this.#merger.merge(this.#latest.model, round, states);
      if (!isAllFinite(merged.state)) throw this.#diverged(round);
      replicas.restartFrom(round, merged.state);
      return merged;
    });
    const judged = await this.#timed("validating", () => this.#validate(round, model.state));
    this.#latest = {
      ...this.#latest,
      ...judged,
      model,
      round,
      syncs: this.#latest.syncs + 1,
      examples: this.#examples,
      bytesExchanged: this.#bytesOffset + this.#executor.bytesExchanged,
      time: { ...this.#time },
      threshold: this.#threshold(),
    };
    checkpoints?.offer(this.#latest);
  }

  async #validate(round: number, state: Float32Array): Promise<Partial<Checkpoint>> {
    const { plan, validate, evalEvery } = this.#training;
    const { schedule } = plan;
    const period = (after: number) => Math.floor(schedule.epochsAfter(after) / evalEvery);
    if (!validate || (period(round) === period(this.#latest.round) && round < schedule.rounds)) return {};

    const weights = state.slice(0, plan.layout.weightCount);
    const { scores, merit } = await validate(weights);
    if (!merit.every(Number.isFinite)) throw this.#diverged(round);
    const best = !this.#latest.best || isBetter(merit, this.#latest.best.merit);
    this.#monitor.emit({ type: "validation", round, epoch: schedule.epochsAfter(round), scores, best });
    return best ? { best: { round, merit }, bestWeights: weights, stale: 0 } : { stale: this.#latest.stale + 1 };
  }

  #announce(round: number, reports: Report[], synced: boolean, divergence: number | undefined): void {
    const { schedule } = this.#training.plan;
    const { rows, epochs } = schedule.spec;
    const roundExamples = reports.reduce((sum, report) => sum + report.examples, 0);
    const roundLoss = reports.reduce((sum, report) => sum + report.loss, 0) / roundExamples;
    const examples = (this.#examples += roundExamples);
    const epoch = schedule.epochsAfter(round);
    const losses = reports.map((report) => (report.examples > 0 ? report.loss / report.examples : roundLoss));
    this.#monitor.emit({
      type: "round",
      round,
      epoch,
      examples,
      losses,
      synced,
      divergence,
      threshold: this.#threshold(),
    });
    if (roundLoss > RUNAWAY_GROWTH * (this.#firstLoss ??= Math.max(1, roundLoss))) {
      const message = `The training loss has grown over ${RUNAWAY_GROWTH} times. The learning rate (${schedule.spec.learningRate}) is probably too high; try a lower --learning-rate.`;
      this.#monitor.emit({ type: "notice", code: "runaway-loss", message });
    }
    const detail = `epoch ${Math.ceil(epoch)}/${epochs}, loss ${roundLoss.toPrecision(3)}`;
    this.#monitor.emit({
      type: "progress",
      stage: "train",
      done: examples,
      total: rows * epochs,
      unit: "rows",
      detail,
    });
  }

  #threshold(): number | undefined {
    return Number.isFinite(this.#strategy.threshold) ? this.#strategy.threshold : undefined;
  }

  /** Splits the clock's time by what the threads that had replicas did with it, on average. */
  async #onWorkers<Result>(work: () => Promise<Result>): Promise<Result> {
    const { replicas, plan } = this.#training;
    const before = { ...replicas.jobSeconds };
    const started = performance.now();
    const result = await work();
    let remaining = (performance.now() - started) / 1000;
    const threads = Math.max(1, Math.min(this.#executor.threads, plan.recipe.schedule.replicas));
    for (const activity of ["computing", "transfer"] as const) {
      const seconds = Math.min(remaining, (replicas.jobSeconds[activity] - before[activity]) / threads);
      this.#time[activity] += seconds;
      remaining -= seconds;
    }
    this.#time.waiting += remaining;
    return result;
  }

  async #timed<Result>(activity: keyof TimeSpent, work: () => Promise<Result>): Promise<Result> {
    const started = performance.now();
    const result = await work();
    this.#time[activity] += (performance.now() - started) / 1000;
    return result;
  }

  #diverged(round: number): DivergenceError {
    const { schedule } = this.#training.plan;
    const rate = schedule.spec.learningRate;
    return new DivergenceError(
      `The loss is no longer finite in epoch ${schedule.round(round).epoch + 1}: the learning rate (${rate}) is probably too high. ` +
        `The last good checkpoint (round ${this.#latest.round}) is kept. Try --learning-rate ${Number((rate / 10).toPrecision(2))}, ` +
        `with --force to start again or --resume to go on from it.`,
    );
  }
}

function isBetter(merit: readonly number[], rival: readonly number[]): boolean {
  const deciding = merit.findIndex((value, index) => value !== rival[index]);
  return deciding >= 0 && merit[deciding]! > rival[deciding]!;
}
