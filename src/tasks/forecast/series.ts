import { InputError } from "../../errors.js";
import { BlobReader } from "../../executors/blob.js";
import { bytesOf } from "../../io/bytes.js";
import type { Monitor, Store, TrainedModel } from "../../runs/task.js";
import { counted, quoted, someOf } from "../../wording.js";
import type { ForecastDetails, Scaling, SeriesDetails } from "./details.js";
import type { Pivot } from "./events/pivot.js";
import { WINDOW } from "./network.js";

export const VALUES = "values";

/** sgn(x)(1 + ln|x|) beyond ±1, and x within. */
export const compressed = (value: number) =>
  Math.abs(value) > 1 ? Math.sign(value) * (1 + Math.log(Math.abs(value))) : value;

export const scaled = (value: number, { mean, deviation }: Scaling) => (compressed(value) - mean) / deviation;

/** Back in the original units, with the digits that float32 has. */
export function unscaled(score: number, { mean, deviation }: Scaling): number {
  const value = score * deviation + mean;
  return Number((Math.abs(value) > 1 ? Math.sign(value) * Math.exp(Math.abs(value) - 1) : value).toPrecision(7));
}

export function storedPivot(store: Store<SeriesDetails>): Pivot {
  const { classes: entities, details } = store.contents;
  const values = new Float32Array(store.examples.length * entities.length);
  const places = store.examples.map(({ row }) => row);
  const reader = new BlobReader();
  try {
    reader.readInto({ pieces: store.pieces(VALUES, places), reused: false }, 0, bytesOf(values));
  } finally {
    reader.close();
  }
  const rows = store.examples.map((_, row) => values.subarray(row * entities.length, (row + 1) * entities.length));
  return { entities, start: details.start, rows };
}

export function withEntities(pivot: Pivot, entities: string[]): Pivot {
  const columnOf = new Map(pivot.entities.map((entity, column) => [entity, column]));
  const rows = pivot.rows.map((row) => Float32Array.from(entities, (entity) => row[columnOf.get(entity)!] ?? 0));
  return { ...pivot, entities, rows };
}

/** New data, cut down to the entities of a model's graph, in their order. */
export function forModel(pivot: Pivot, model: TrainedModel<ForecastDetails>, place: string, monitor: Monitor): Pivot {
  const [present, known] = [new Set(pivot.entities), new Set(model.labels)];
  const absent = model.labels.filter((entity) => !present.has(entity));
  const { gaps } = model.details.rules;
  if (absent.length === model.labels.length || (absent.length > 0 && gaps !== "zero")) {
    throw new InputError(
      `${place} has no events of ${someOf(absent.map(quoted))}. Each forecast draws on the other entities, so give the last ${WINDOW} periods of all that the model was trained on.`,
    );
  }
  const notice = (code: string, names: string[], what: string) => {
    const message = `${counted(names.length, "entity", "entities")} ${what}: ${someOf(names.map(quoted))}.`;
    if (names.length > 0) monitor.emit({ type: "notice", code, message });
  };
  notice("absent-entities", absent, "without events counted as 0");
  const unknown = pivot.entities.filter((entity) => !known.has(entity));
  notice("unknown-entities", unknown, "that the model does not know left out");
  return withEntities(pivot, model.labels);
}

/**
 * For each of the given rows, the scaled values of the periods before it: [rows, entities, WINDOW]. A gap repeats the
 * value before it. Before an entity's first value there is none, so that one stands in.
 */
export function historiesOf({ entities, rows }: Pivot, targets: readonly number[], scaling: Scaling): Float32Array {
  const histories = new Float32Array(targets.length * entities.length * WINDOW);
  entities.forEach((_, entity) => {
    let latest = rows.find((row) => !Number.isNaN(row[entity]))![entity]!;
    const filled = rows.map((row) => scaled((latest = Number.isNaN(row[entity]) ? latest : row[entity]!), scaling));
    targets.forEach((target, index) => {
      histories.set(filled.slice(target - WINDOW, target), (index * entities.length + entity) * WINDOW);
    });
  });
  return histories;
}
