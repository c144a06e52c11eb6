import type { Split } from "../../data/dataset.js";
import type { Context } from "../../executors/executor.js";
import { recipeFor } from "../defaults.js";
import { fit } from "../fit.js";
import type { RecipeOptions } from "../options.js";
import type { Problem } from "../problem.js";
import type { StrategyName } from "../strategies/registry.js";
import type { StrategyTrial } from "./study.js";

// A timed trial ends by the clock, so it is given more epochs than it can finish.
const ENDLESS_EPOCHS = 100_000;

export interface Timed {
  examplesPerSecond: number;
  secondsPerRound: number;
  stepsPerRound: number;
  stepsPerEpoch: number;
}

/** Short trainings of one problem. They report nothing, and write nothing. */
export class TimedRuns {
  readonly #problem: Problem;
  readonly #options: RecipeOptions;
  readonly #context: Context;

  constructor(problem: Problem, options: RecipeOptions, context: Context) {
    this.#problem = problem;
    this.#options = options;
    this.#context = context;
  }

  /** The steady speed of periodic averaging: the first round, which builds the graphs, is left out. */
  async time(changes: Partial<RecipeOptions>, seconds: number): Promise<Timed> {
    const problem = { ...this.#problem, splits: { train: this.#problem.splits.train } };
    const recipe = recipeFor(
      problem,
      { ...this.#options, ...changes, strategy: "periodic", epochs: ENDLESS_EPOCHS },
      1,
    );
    const marks: { at: number; examples: number }[] = [];
    const elapsed = () => (marks.at(-1)!.at - marks[0]!.at) / 1000;
    const context = this.#listening((examples) => marks.push({ at: performance.now(), examples }));
    await fit(problem, recipe, context, { isEnough: () => marks.length > 1 && elapsed() >= seconds });
    const { schedule } = recipe;
    const rounds = marks.length - 1;
    return {
      examplesPerSecond: (marks.at(-1)!.examples - marks[0]!.examples) / elapsed(),
      secondsPerRound: elapsed() / rounds,
      stepsPerRound: (schedule.stepsAfter(marks.length) - schedule.stepsAfter(1)) / rounds,
      stepsPerEpoch: schedule.stepsPerEpoch,
    };
  }

  /** A whole training with one strategy, scored on `split`. */
  async compare(strategy: StrategyName, changes: Partial<RecipeOptions>, split: Split): Promise<StrategyTrial> {
    // Without validation during training, every strategy is judged by its last model and sends nothing extra.
    const options = { ...this.#options, ...changes, strategy, evalEvery: ENDLESS_EPOCHS, patience: 0 };
    const fitted = await fit(
      this.#problem,
      recipeFor(this.#problem, options, 1),
      this.#listening(() => undefined),
    );
    const { scores } = (await fitted.score([split]))[split]!.validation();
    const { syncs, bytesExchanged, seconds } = fitted.summary;
    return { strategy, scores, syncs, bytesExchanged, seconds };
  }

  #listening(onRound: (examples: number) => unknown): Context {
    const { executor, monitor } = this.#context;
    return {
      executor,
      monitor: { signal: monitor.signal, emit: (event) => void (event.type === "round" && onRound(event.examples)) },
    };
  }
}
