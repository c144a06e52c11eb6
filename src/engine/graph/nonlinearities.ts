// Each is written in the form that ONNX Runtime makes one operator of, and has its slope beside it.
import { exceeds, toFloat } from "./activations.js";
import { add, multiply, subtract } from "./arithmetic.js";
import { node, type Value, withGradient } from "./value.js";

interface Rule {
  of(x: Value): Value;
  /** `y` is the result. */
  slope(x: Value, y: Value): Value;
}

const [TANH_SCALE, TANH_CUBE, QUICK] = [Math.sqrt(2 / Math.PI), 0.044715, 1.702];

const logistic = (x: Value) => node("Sigmoid", [x]);
const hardSigmoid = (x: Value) => node("HardSigmoid", [x], { attributes: { alpha: { float: 1 / 6 } } });
const erfPlusOne = (x: Value) => add(node("Erf", [node("Div", [x, x.graph.scalar(Math.SQRT2)])]), 1);
const cubicTanh = (x: Value) =>
  node("Tanh", [multiply(add(x, multiply(node("Pow", [x, x.graph.scalar(3)]), TANH_CUBE)), TANH_SCALE)]);
const oneLess = (x: Value) => add(multiply(x, -1), 1);
const equal = (a: Value, b: Value) => toFloat(node("Equal", [a, b], { type: "bool" }));
const within = (x: Value, limit: number) => equal(node("Clip", [x, x.graph.scalar(-limit), x.graph.scalar(limit)]), x);
/** Of x σ(kx), from σ(kx) and k times the result. */
const gatedSlope = (gate: Value, scaled: Value) => add(gate, subtract(scaled, multiply(scaled, gate)));

const RULES = {
  relu: { of: (x) => node("Relu", [x]), slope: (x) => exceeds(x, 0) },
  relu6: { of: (x) => node("Clip", [x, x.graph.scalar(0), x.graph.scalar(6)]), slope: equal },
  sigmoid: { of: logistic, slope: (_, y) => subtract(y, multiply(y, y)) },
  tanh: { of: (x) => node("Tanh", [x]), slope: (_, y) => oneLess(multiply(y, y)) },
  silu: { of: (x) => multiply(x, logistic(x)), slope: (x, y) => gatedSlope(logistic(x), y) },
  quickGelu: {
    of: (x) => multiply(x, logistic(multiply(x, QUICK))),
    slope: (x, y) => gatedSlope(logistic(multiply(x, QUICK)), multiply(y, QUICK)),
  },
  hardSigmoid: { of: hardSigmoid, slope: (x) => multiply(within(x, 3), 1 / 6) },
  hardSwish: {
    of: (x) => multiply(x, hardSigmoid(x)),
    slope: (x) => add(hardSigmoid(x), multiply(multiply(x, 1 / 6), within(x, 3))),
  },
  gelu: {
    of: (x) => multiply(multiply(x, erfPlusOne(x)), 0.5),
    slope(x) {
      const density = node("Exp", [add(multiply(multiply(x, x), -0.5), -0.5 * Math.log(2 * Math.PI))]);
      return add(multiply(erfPlusOne(x), 0.5), multiply(x, density));
    },
  },
  geluTanh: {
    of: (x) => multiply(multiply(x, 0.5), add(cubicTanh(x), 1)),
    slope(x) {
      const [inner, tanh] = [add(multiply(multiply(x, x), 3 * TANH_CUBE * TANH_SCALE), TANH_SCALE), cubicTanh(x)];
      return multiply(add(add(tanh, 1), multiply(multiply(x, inner), oneLess(multiply(tanh, tanh)))), 0.5);
    },
  },
} satisfies Record<string, Rule>;

export type Nonlinearity = keyof typeof RULES;

export function activate(kind: Nonlinearity, x: Value): Value {
  const rule: Rule = RULES[kind];
  const y = rule.of(x);
  return withGradient(y, { inputs: [x], backward: (gradient) => [multiply(gradient, rule.slope(x, y))] });
}
