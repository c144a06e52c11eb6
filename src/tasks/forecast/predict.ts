import { periodName } from "../../datasets/events/periods.js";
import { pivotEvents } from "../../datasets/events/pivot.js";
import { listFiles } from "../../datasets/list-files.js";
import { InputError } from "../../errors.js";
import { floatTensor } from "../../graph/tensor.js";
import { WINDOW } from "../../networks/forecaster.js";
import { inferenceSession } from "../../networks/model.js";
import { buildNetwork } from "../../networks/registry.js";
import { counted, someOf } from "../../wording.js";
import { refuseForeignOptions, refuseOutput } from "../foreign-options.js";
import type { SplitScores, Task } from "../task.js";
import { rulesFrom } from "./featurize.js";
import { forModel, historiesOf, unscaled, type ForecastDetails } from "./series.js";

export interface Forecast {
  entity: string;
  /** The one after the last that has events. */
  period: string;
  /** In the units of the events. */
  forecast: number;
}

export const predict: Task<SplitScores, Forecast>["predict"] = async (model, inputs, options, { monitor }) => {
  refuseForeignOptions("--task forecast", options);
  refuseOutput(options);
  const { rules, scaling } = model.details as ForecastDetails;
  const events = await pivotEvents(await listFiles(inputs, monitor), rulesFrom(rules, options), monitor);
  const pivot = forModel(events, model, someOf(inputs), monitor);
  const { length } = pivot.rows;
  if (length < WINDOW) {
    throw new InputError(
      `${someOf(inputs)} covers ${counted(length, rules.period)}. Give at least the last ${WINDOW}.`,
    );
  }
  const history = floatTensor(historiesOf(pivot, [length], scaling), [1, model.labels.length, WINDOW]);
  const session = await inferenceSession(buildNetwork(model.network), model.tensors);
  const scores = (await session.run({ history }).finally(() => session.release())).forecast!.data as Float32Array;
  const period = periodName(pivot.start + length, rules.period);
  return model.labels.map((entity, index) => ({ entity, period, forecast: unscaled(scores[index]!, scaling) }));
};
