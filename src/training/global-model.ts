import { lengthOf, pack, unpack, weightSegments } from "../networks/layout.js";
import { Stepper } from "../networks/stepper.js";
import { weightedAverage, type Contribution } from "./average.js";
import type { Plan } from "./recipe.js";
import { sendsChange } from "./transfer.js";

/** An optimizer that takes the averaged change of a sync as its gradient. Rate 1 with no momentum is plain averaging. */
export interface OuterOptimizer {
  learningRate: number;
  momentum: number;
  nesterov: boolean;
}

/** Never changed in place: checkpoints and jobs may still be reading an earlier one. */
export interface GlobalModel {
  /** The weights, then the optimizer's state where that outlives a sync. */
  state: Float32Array;
  outerVelocity?: Float32Array | undefined;
}

/** Turns what the replicas send into the next global model. */
export class Merger {
  readonly #plan: Plan;
  readonly #outer: OuterOptimizer;
  readonly #stepper: Stepper;

  constructor(plan: Plan, outer: OuterOptimizer) {
    this.#plan = plan;
    this.#outer = outer;
    this.#stepper = new Stepper({ ...plan, constants: {} });
  }

  initial(): GlobalModel {
    const { recipe, layout } = this.#plan;
    const state = new Float32Array(lengthOf(recipe.exchange === "gradients" ? this.#plan.state : this.#plan.shared));
    state.set(layout.initialWeights(recipe.schedule.seed));
    return { state };
  }

  async merge(model: GlobalModel, round: number, contributions: readonly Contribution[]): Promise<GlobalModel> {
    const { recipe, layout } = this.#plan;
    const average = weightedAverage(contributions);
    if (sendsChange(this.#plan)) for (let i = 0; i < layout.weightCount; i++) average[i]! += model.state[i]!;
    const state = recipe.exchange === "gradients" ? await this.#step(model.state, average, round) : average;
    return this.#outerStep(model, state);
  }

  release(): Promise<void> {
    return this.#stepper.release();
  }

  async #step(state: Float32Array, gradients: Float32Array, round: number): Promise<Float32Array> {
    const { layout, schedule } = this.#plan;
    const received = unpack(gradients.slice(), weightSegments(layout));
    const current = unpack(state, this.#plan.state);
    for (const { name } of layout.statistics) current[name] = received[name]!;
    const age = schedule.stepsAfter(round);
    return pack(await this.#stepper.apply(current, received, { rate: schedule.rate(age - 1), age }), this.#plan.state);
  }

  #outerStep(before: GlobalModel, state: Float32Array): GlobalModel {
    const { learningRate, momentum, nesterov } = this.#outer;
    if (learningRate === 1 && momentum === 0) return { state };
    const outerVelocity = new Float32Array(this.#plan.layout.parameterCount);
    for (let i = 0; i < outerVelocity.length; i++) {
      const change = state[i]! - before.state[i]!;
      const velocity = (outerVelocity[i] = momentum * (before.outerVelocity?.[i] ?? 0) + change);
      state[i] = before.state[i]! + learningRate * (nesterov ? change + momentum * velocity : velocity);
    }
    return { state, outerVelocity };
  }
}
