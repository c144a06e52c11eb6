import { periodName } from "../../datasets/events/periods.js";
import type { Tensor } from "../../graph/tensor.js";
import { WINDOW } from "../../networks/forecaster.js";
import { rowOf } from "../../networks/model.js";
import type { Scorer, SplitScores } from "../task.js";
import { unscaled, type ForecastDetails } from "./series.js";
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
  return {
    add(examples, { forecast }) {
      examples.forEach((example, index) =>
        forecasts.set(rowOf(forecast as Tensor<Float32Array>, index), example * entities.length),
      );
    },
    finish() {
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
      return {
        metrics: { examples: windows.targets.length, ...scores, baselines, perEntity },
        scores,
        merit: [-scores.mse],
      };
    },
    lines: (split) =>
      Array.from(samplesOf(windows), ({ at }) => {
        const [row, entity] = [windows.targets[Math.floor(at / entities.length)]!, at % entities.length];
        const truth = Number(rows[row]![entity]!.toPrecision(7));
        return [
          entities[entity]!,
          split,
          periodName(start + row, rules.period),
          truth,
          unscaled(forecasts[at]!, scaling),
        ];
      }),
  };
}
