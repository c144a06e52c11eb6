import type { Scaling } from "./details.js";
import type { Pivot } from "./events/pivot.js";
import { WINDOW } from "./network.js";
import { historiesOf, scaled } from "./series.js";

/** The examples of a split: one for each period that has something to forecast. */
export interface Windows {
  pivot: Pivot;
  /** The pivot's row for each example. */
  targets: number[];
  history: Float32Array;
  next: Float32Array;
  known: Float32Array;
}

/** The windows whose next value lies in the rows `from` up to `to`. Their history may reach back before `from`. */
export function windowsOf(pivot: Pivot, from: number, to: number, scaling: Scaling): Windows {
  const { entities, rows } = pivot;
  const firstRows = entities.map((_, entity) => rows.findIndex((row) => !Number.isNaN(row[entity])));
  // An entity's first value is not forecast: its history is filled with that very value.
  const isKnown = (row: number, entity: number) => row > firstRows[entity]! && !Number.isNaN(rows[row]![entity]);
  const targets = [...rows.keys()].filter(
    (row) => row >= Math.max(from, WINDOW) && row < to && entities.some((_, entity) => isKnown(row, entity)),
  );
  const next = new Float32Array(targets.length * entities.length);
  const known = new Float32Array(next.length);
  targets.forEach((row, index) => {
    for (let entity = 0, at = index * entities.length; entity < entities.length; entity++, at++) {
      if (!isKnown(row, entity)) continue;
      next[at] = scaled(rows[row]![entity]!, scaling);
      known[at] = 1;
    }
  });
  return { pivot, targets, history: historiesOf(pivot, targets, scaling), next, known };
}

/** Each known next value, with the values before it. `at` counts through examples and entities. */
export function* samplesOf({ history, next, known }: Windows) {
  for (let at = 0; at < known.length; at++) {
    if (known[at]) yield { at, inputs: history.subarray(at * WINDOW, (at + 1) * WINDOW), target: next[at]! };
  }
}
