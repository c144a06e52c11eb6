import { listFiles } from "../../data/folders/list-files.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { inferenceSession } from "../../engine/model.js";
import { InputError } from "../../errors.js";
import type { Context } from "../../executors/executor.js";
import type { Parsed } from "../../io/options.js";
import type { TrainedModel } from "../../runs/model/trained-model.js";
import { counted, someOf } from "../../wording.js";
import type { ForecastDetails } from "./details.js";
import { periodName } from "./events/periods.js";
import { pivotEvents } from "./events/pivot.js";
import { rulesFrom } from "./featurize.js";
import { WINDOW } from "./network.js";
import type { eventOptions } from "./options.js";
import { forModel, historiesOf, unscaled } from "./series.js";

export interface Forecast {
  entity: string;
  /** The one after the last that has events. */
  period: string;
  /** In the units of the events. */
  forecast: number;
}

export async function predict(
  model: TrainedModel<ForecastDetails>,
  inputs: string[],
  options: Parsed<typeof eventOptions>,
  { monitor }: Context,
): Promise<Forecast[]> {
  const { rules, scaling } = model.details;
  const events = await pivotEvents(await listFiles(inputs, monitor), rulesFrom(rules, options), monitor);
  const pivot = forModel(events, model, someOf(inputs), monitor);
  const { length } = pivot.rows;
  if (length < WINDOW) {
    throw new InputError(
      `${someOf(inputs)} covers ${counted(length, rules.period)}. Give at least the last ${WINDOW}.`,
    );
  }
  const history = floatTensor(historiesOf(pivot, [length], scaling), [1, model.labels.length, WINDOW]);
  const session = await inferenceSession(model.network, model.tensors);
  const scores = (await session.run({ history }).finally(() => session.release())).forecast!.data as Float32Array;
  const period = periodName(pivot.start + length, rules.period);
  return model.labels.map((entity, index) => ({ entity, period, forecast: unscaled(scores[index]!, scaling) }));
}
