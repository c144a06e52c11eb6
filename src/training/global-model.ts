import { lengthOf, pack, unpack, weightSegments } from "../engine/layout.js";
import { Stepper } from "../engine/stepper.js";
import type { Recipe } from "./recipe.js";
import { sendsChange } from "./transfer.js";

/** Never changed in place: checkpoints and jobs may still be reading an earlier one. */
export interface GlobalModel {
  /** The weights, then the optimizer's state where that outlives a sync. */
  state: Float32Array;
  outerVelocity?: Float32Array | undefined;
}

/** Turns the mean of what the replicas send into the next global model. */
export class Merger {
  readonly #recipe: Recipe;
  readonly #stepper: Stepper;

  constructor(recipe: Recipe) {
    this.#recipe = recipe;
    this.#stepper = new Stepper({ ...recipe, constants: {} });
  }

  initial(weights = this.#recipe.layout.initialWeights(this.#recipe.options.seed)): GlobalModel {
    const { exchange } = this.#recipe;
    const state = new Float32Array(lengthOf(exchange === "gradients" ? this.#recipe.state : this.#recipe.shared));
    state.set(weights);
    return { state };
  }

  async merge(model: GlobalModel, round: number, average: Float32Array): Promise<GlobalModel> {
    const { exchange, layout } = this.#recipe;
    if (sendsChange(this.#recipe)) for (let i = 0; i < layout.weightCount; i++) average[i]! += model.state[i]!;
    const state = exchange === "gradients" ? await this.#step(model.state, average, round) : average;
    return this.#outerStep(model, state);
  }

  release(): Promise<void> {
    return this.#stepper.release();
  }

  async #step(state: Float32Array, gradients: Float32Array, round: number): Promise<Float32Array> {
    const { layout, schedule } = this.#recipe;
    const received = unpack(gradients.slice(), weightSegments(layout));
    const current = unpack(state, this.#recipe.state);
    for (const { name } of layout.statistics) current[name] = received[name]!;
    const age = schedule.stepsAfter(round);
    return pack(
      await this.#stepper.apply(current, received, { rate: schedule.rate(age - 1), age }),
      this.#recipe.state,
    );
  }

  /** An optimizer that takes the averaged change of a sync as its gradient. Rate 1 with no momentum is plain averaging. */
  #outerStep(before: GlobalModel, state: Float32Array): GlobalModel {
    const { outerLearningRate: learningRate, outerMomentum: momentum, outerOptimizer } = this.#recipe.options;
    const nesterov = outerOptimizer === "nesterov";
    if (learningRate === 1 && momentum === 0) return { state };
    const outerVelocity = new Float32Array(this.#recipe.layout.parameterCount);
    for (let i = 0; i < outerVelocity.length; i++) {
      const change = state[i]! - before.state[i]!;
      const velocity = (outerVelocity[i] = momentum * (before.outerVelocity?.[i] ?? 0) + change);
      state[i] = before.state[i]! + learningRate * (nesterov ? change + momentum * velocity : velocity);
    }
    return { state, outerVelocity };
  }
}
