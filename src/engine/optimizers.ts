import { add, divide, multiply, subtract } from "./graph/arithmetic.js";
import { addScaled } from "./graph/matrix.js";
import { node, type Value } from "./graph/value.js";

export interface OptimizerSpec {
  name: "nesterov" | "sgd" | "adam" | "adamw";
  momentum: number;
  /** L2: `weightDecay × weight` is added to the gradient. AdamW takes that share of the rate off the weight instead. */
  weightDecay: number;
}

/** A parameter, then what the optimizer keeps for it. */
export type Slots = [weight: Value, ...state: Value[]];

export interface Optimizer {
  /** The names of the tensors kept for each parameter. All start at 0. */
  readonly state: readonly string[];
  /** The numbers that `update` needs at one step, counted from 1. They are graph inputs, so one graph fits all steps. */
  scalars(rate: number, step: number): Record<string, number>;
  update(slots: Slots, gradient: Value, scalars: Record<string, Value>, decays: boolean): Slots;
  /** Into and out of a form that makes consecutive updates cheaper. */
  enter?(slots: Slots): Slots;
  leave?(slots: Slots): Slots;
}

function sgd({ weightDecay }: OptimizerSpec): Optimizer {
  return {
    state: [],
    scalars: (rate) => ({ stride: -rate, shrink: 1 - rate * weightDecay }),
    update: ([weight], gradient, { stride, shrink }, decays) => [
      addScaled(decays && weightDecay > 0 ? multiply(weight, shrink!) : weight, gradient, stride!),
    ],
  };
}

/**
 * v' = μv − ηg, θ' = θ + μv' − ηg, keeping μv. Between steps it is carried as p = (1 + μ)(θ − μv), for which
 * p' = (1 + μ)(θ − ηg) and θ' = p' − pμ / (1 + μ): four passes over the weights in place of seven.
 */
function nesterov({ momentum, weightDecay }: OptimizerSpec): Optimizer {
  const carry = Math.fround(momentum / (1 + momentum));
  const gain = 1 / (1 - carry);
  return {
    state: ["velocity"],
    scalars: (rate) => ({ stride: -rate * gain, shrink: gain * (1 - rate * weightDecay) }),
    enter: ([weight, velocity]) => [weight, multiply(subtract(weight, velocity!), gain)],
    update([weight, previous], gradient, { stride, shrink }, decays) {
      const next = addScaled(multiply(weight, decays ? shrink! : gain), gradient, stride!);
      return [subtract(next, multiply(previous!, carry)), next];
    },
    leave: ([weight, point]) => [weight, subtract(weight, multiply(point!, 1 - carry))],
  };
}

// The defaults of Keras and TF.js.
const ADAM = { beta1: 0.9, beta2: 0.999, epsilon: 1e-7 };

function adam({ weightDecay }: OptimizerSpec): Optimizer {
  const { beta1, beta2, epsilon } = ADAM;
  return {
    state: ["mean", "square"],
    scalars(rate, step) {
      // Both bias corrections are folded into these two numbers.
      const root = Math.sqrt(1 - beta2 ** step);
      return { stride: (-rate * root) / (1 - beta1 ** step), floor: epsilon * root };
    },
    update([weight, mean, square], raw, { stride, floor }, decays) {
      const gradient = decays && weightDecay > 0 ? addScaled(multiply(weight, weightDecay), raw, 1) : raw;
      const nextMean = add(multiply(mean!, beta1), multiply(gradient, 1 - beta1));
      const nextSquare = add(multiply(square!, beta2), multiply(multiply(gradient, gradient), 1 - beta2));
      const direction = divide(nextMean, add(node("Sqrt", [nextSquare]), floor!));
      return [add(weight, multiply(direction, stride!)), nextMean, nextSquare];
    },
  };
}

function adamw(spec: OptimizerSpec): Optimizer {
  const plain = adam({ ...spec, weightDecay: 0 });
  return {
    state: plain.state,
    scalars: (rate, step) => ({ ...plain.scalars(rate, step), shrink: 1 - rate * spec.weightDecay }),
    update: ([weight, ...state], gradient, scalars, decays) =>
      plain.update([decays ? multiply(weight, scalars.shrink!) : weight, ...state], gradient, scalars, false),
  };
}

export function buildOptimizer(spec: OptimizerSpec): Optimizer {
  return { nesterov, sgd, adam, adamw }[spec.name](spec);
}
