import type { Context } from "../executors/executor.js";
import type { Checkpoint, TimeSpent } from "./checkpoint.js";
import type { Recipe } from "./recipe.js";
import type { ReplicaSet, Report } from "./replica-set.js";
import type { Strategy } from "./strategies/strategy.js";

// A loss can explode and still stay finite to the end.
const RUNAWAY_GROWTH = 100;
// Where an untrained network starts. A first round above this has exploded already.
const USUAL_LOSS = { least: 1, most: 10 };

/** Watches a training: it emits the events, and counts rows, bytes and time. Nothing here affects the weights. */
export class Journal {
  readonly #recipe: Recipe;
  readonly #context: Context;
  readonly #time: TimeSpent;
  readonly #bytesOffset: number;
  #examples: number;
  #threshold: number | undefined;
  #firstLoss: number | undefined;

  constructor(recipe: Recipe, start: Checkpoint, context: Context) {
    this.#recipe = recipe;
    this.#context = context;
    this.#time = { ...start.time };
    this.#examples = start.examples;
    this.#bytesOffset = start.bytesExchanged - context.executor.bytesExchanged;
    const { rounds, spec } = recipe.schedule;
    const { epochs, strategy } = recipe.options;
    context.monitor.emit({ type: "plan", round: start.round, rounds, epochs, replicas: spec.replicas, strategy });
  }

  roundEnded(ended: { round: number; reports: Report[]; isSync: boolean; divergence: number; strategy: Strategy }) {
    const { round, reports, isSync: synced, strategy } = ended;
    const { monitor } = this.#context;
    const { schedule } = this.#recipe;
    const { rows, epochs, learningRate } = schedule.spec;
    const roundExamples = reports.reduce((sum, report) => sum + report.examples, 0);
    const roundLoss = reports.reduce((sum, report) => sum + report.loss, 0) / roundExamples;
    const examples = (this.#examples += roundExamples);
    const epoch = schedule.epochsAfter(round);
    const losses = reports.map((report) => (report.examples > 0 ? report.loss / report.examples : roundLoss));
    const isMeasured = round < schedule.rounds && (strategy.send === "l1" || strategy.send === "l2");
    const divergence = isMeasured ? ended.divergence : undefined;
    const threshold = (this.#threshold = Number.isFinite(strategy.threshold) ? strategy.threshold : undefined);
    monitor.emit({ type: "round", round, epoch, examples, losses, synced, divergence, threshold });
    if (
      roundLoss >
      RUNAWAY_GROWTH * (this.#firstLoss ??= Math.min(USUAL_LOSS.most, Math.max(USUAL_LOSS.least, roundLoss)))
    ) {
      const message = `The training loss has grown over ${RUNAWAY_GROWTH} times. The learning rate (${learningRate}) is probably too high; try a lower --learning-rate.`;
      monitor.emit({ type: "notice", code: "runaway-loss", message });
    }
    const detail = `epoch ${Math.ceil(epoch)}/${epochs}, loss ${roundLoss.toPrecision(3)}`;
    monitor.emit({ type: "progress", stage: "train", done: examples, total: rows * epochs, unit: "rows", detail });
  }

  validated(round: number, scores: Record<string, number>, best: boolean): void {
    const epoch = this.#recipe.schedule.epochsAfter(round);
    this.#context.monitor.emit({ type: "validation", round, epoch, scores, best });
  }

  /** The counters that a checkpoint carries. */
  totals(): Pick<Checkpoint, "examples" | "bytesExchanged" | "time" | "threshold"> {
    const bytesExchanged = this.#bytesOffset + this.#context.executor.bytesExchanged;
    return { examples: this.#examples, bytesExchanged, time: { ...this.#time }, threshold: this.#threshold };
  }

  /** The same function, with its time counted as `activity`. */
  timed<Args extends unknown[], Result>(activity: keyof TimeSpent, work: (...args: Args) => Promise<Result>) {
    return async (...args: Args): Promise<Result> => {
      const started = performance.now();
      const result = await work(...args);
      this.#time[activity] += (performance.now() - started) / 1000;
      return result;
    };
  }

  /** The same replicas, with the clock's time split by what the threads that had them did with it, on average. */
  timedReplicas(replicas: ReplicaSet): Pick<ReplicaSet, "restartFrom" | "advance" | "collect"> {
    const split = async <Result>(work: () => Promise<Result>) => {
      const [before, started] = [{ ...replicas.seconds }, performance.now()];
      const result = await work();
      let remaining = (performance.now() - started) / 1000;
      const threads = Math.max(1, Math.min(this.#context.executor.threads, replicas.blocks.length));
      for (const activity of ["averaging", "computing", "transfer"] as const) {
        const spent = replicas.seconds[activity] - before[activity];
        const seconds = Math.min(remaining, activity === "averaging" ? spent : spent / threads);
        this.#time[activity] += seconds;
        remaining -= seconds;
      }
      this.#time.waiting += remaining;
      return result;
    };
    return {
      restartFrom: (round, state) => replicas.restartFrom(round, state),
      advance: (round, send) => split(() => replicas.advance(round, send)),
      collect: (round) => split(() => replicas.collect(round)),
    };
  }
}
