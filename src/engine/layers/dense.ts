import { exceeds, toFloat } from "../graph/activations.js";
import { add, multiply, subtract } from "../graph/arithmetic.js";
import { linear } from "../graph/matrix.js";
import type { Value } from "../graph/value.js";
import type { Initializer, Scope } from "../network.js";

/** Glorot's uniform initializer, which keeps the variance of activations and gradients alike. */
export function glorot(fanIn: number, fanOut: number, gain = 1): Initializer {
  return { uniform: gain * Math.sqrt(6 / (fanIn + fanOut)) };
}

export function dense(scope: Scope, name: string, rows: Value, units: number, initial?: Initializer): Value {
  const width = rows.shape[1]!;
  const weights = scope.parameter(`${name}.weight`, [width, units], initial ?? glorot(width, units));
  return add(linear(rows, weights), scope.parameter(`${name}.bias`, [units], 0));
}

const NOISE_LEVELS = 2 ** 16;

export function dropout(scope: Scope, value: Value, rate: number): Value {
  if (!scope.isTraining || rate === 0) return value;
  const dropped = Math.floor(rate * NOISE_LEVELS);
  const kept = exceeds(toFloat(scope.noise(value.shape)), dropped - 0.5);
  return multiply(value, multiply(kept, NOISE_LEVELS / (NOISE_LEVELS - dropped)));
}

/** `(value − mean) × scale`, with the constants `<name>.mean` and `<name>.scale`. */
export function standardized(scope: Scope, name: string, value: Value, shape = value.shape.slice(1)): Value {
  return multiply(subtract(value, scope.constant(`${name}.mean`, shape)), scope.constant(`${name}.scale`, shape));
}
