import { mkdtemp, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { listFiles } from "../../data/folders/list-files.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { inferenceSession } from "../../engine/model.js";
import { InputError } from "../../errors.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import type { Parsed } from "../../options.js";
import type { TrainedModel } from "../../runs/model/trained-model.js";
import type { Inputs, OneFile, Predicting } from "../../runs/task.js";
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
  inputs: Inputs,
  options: Parsed<typeof eventOptions>,
  context: Predicting,
): Promise<Forecast[]> {
  if (!Array.isArray(inputs)) return withFile(inputs, (path) => predict(model, [path], options, context));
  const { monitor } = context;
  const { rules, scaling } = model.details;
  // Events are summed, so a file that is named twice must be read once.
  const files = new Map<string, string>();
  for (const path of await listFiles(inputs, monitor)) files.set(await realpath(path).catch(() => path), path);
  const events = await pivotEvents([...files.values()], rulesFrom(rules, options), monitor);
  const pivot = forModel(events, model, someOf(inputs), monitor);
  const { length } = pivot.rows;
  if (length < WINDOW) {
    throw new InputError(
      `${someOf(inputs)} covers ${counted(length, rules.period)}. Give at least the last ${WINDOW}.`,
    );
  }
  const history = floatTensor(historiesOf(pivot, [length], scaling), [1, model.labels.length, WINDOW]);
  const session = await context.session("network", () => inferenceSession(model.network, model.tensors));
  const scores = (await session.run({ history })).forecast!.data as Float32Array;
  const period = periodName(pivot.start + length, rules.period);
  return model.labels.map((entity, index) => ({ entity, period, forecast: unscaled(scores[index]!, scaling) }));
}

/** Tables are read from files, as they may be larger than memory. */
async function withFile<Result>({ path, bytes }: OneFile, use: (path: string) => Promise<Result>): Promise<Result> {
  if (!bytes) return use(path);
  const folder = await mkdtemp(join(tmpdir(), "headstart-"));
  try {
    await writeFileAtomic(join(folder, "events.csv"), bytes);
    return await use(join(folder, "events.csv"));
  } catch (error) {
    throw error instanceof InputError
      ? new InputError(error.message.replaceAll(join(folder, "events.csv"), "the table"))
      : error;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
