import type { Tensor } from "../../engine/graph/tensor.js";
import { rowOf } from "../../engine/model.js";
import type { Scorer, SplitScores } from "../../training/problem.js";
import type { ForecastDetails } from "./details.js";
import { periodName } from "./events/periods.js";
import { WINDOW } from "./network.js";
import { unscaled } from "./series.js";
import { samplesOf, type Windows } from "./windows.js";

/** Mean squared errors of the scaled values. */
export interface EntityErrors {
  entity: string;
  /** Those in which its value is known. Without any, the errors are 0. */
  periods: number;
  mse: number;
  lastValue: number;
  leastSquares: number;
}

export interface ForecastScores extends SplitScores {
  /** Of the scaled values: averaged over time and summed over entities. The loss is the same figure. */
  mse: number;
  baselines: { lastValue: number; leastSquares: number };
  perEntity: EntityErrors[];
}

export function forecastScorer(
  windows: Windows,
  { rules, scaling, coefficients }: ForecastDetails,
): Scorer<ForecastScores> {
  const { entities, rows, start } = windows.pivot;
  const forecasts = new Float32Array(windows.next.length);
  const metrics = () => {
    const perEntity = entities.map((entity) => ({ entity, periods: 0, mse: 0, lastValue: 0, leastSquares: 0 }));
    for (const { at, inputs, target } of samplesOf(windows)) {
      const errors = perEntity[at % entities.length]!;
      const fitted = inputs.reduce((sum, value, lag) => sum + value * coefficients[lag]!, coefficients[WINDOW]!);
      const guesses = [
        ["mse", forecasts[at]!],
        ["lastValue", inputs.at(-1)!],
        ["leastSquares", fitted],
      ] as const;
      errors.periods++;
      for (const [name, guess] of guesses) errors[name] += ((guess - target) ** 2 - errors[name]) / errors.periods;
    }
    const total = (name: Exclude<keyof EntityErrors, "entity">) =>
      perEntity.reduce((sum, errors) => sum + errors[name], 0);
    const scores = { loss: total("mse"), mse: total("mse") };
    const baselines = { lastValue: total("lastValue"), leastSquares: total("leastSquares") };
    return { examples: windows.targets.length, ...scores, baselines, perEntity };
  };
  return {
    metrics,
    add(examples, { forecast }) {
      examples.forEach((example, index) =>
        forecasts.set(rowOf(forecast as Tensor<Float32Array>, index), example * entities.length),
      );
    },
    validation() {
      const { mse } = metrics();
      return { scores: { loss: mse, mse }, merit: [-mse] };
    },
    lines: (split) =>
      Array.from(samplesOf(windows), ({ at }) => {
        const [row, entity] = [windows.targets[Math.floor(at / entities.length)]!, at % entities.length];
        const truth = Number(rows[row]![entity]!.toPrecision(7));
        const period = periodName(start + row, rules.period);
        return [entities[entity]!, split, period, truth, unscaled(forecasts[at]!, scaling)];
      }),
  };
}
