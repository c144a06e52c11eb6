import { resolve } from "node:path";
import { periodName } from "../../datasets/events/periods.js";
import { pivotEvents, type PivotRules } from "../../datasets/events/pivot.js";
import { bytesOf } from "../../io/bytes.js";
import { sha256 } from "../../io/sha256.js";
import { pick, withoutUndefined } from "../../options/parse.js";
import { eventOptions } from "../../options/task-options.js";
import { refuseForeignOptions } from "../foreign-options.js";
import type { Task } from "../task.js";
import { VALUES, type ForecastDetails, type SeriesDetails } from "./series.js";

/** The rules of an earlier reading, changed by the options given now. */
export function rulesFrom(
  earlier: PivotRules | undefined,
  options: Partial<Record<keyof PivotRules, unknown>>,
): PivotRules {
  const given = withoutUndefined(pick({ ...eventOptions, period: true, gaps: true }, options)) as Partial<PivotRules>;
  const namesTime = (given.dateColumn ?? given.yearColumn ?? given.monthColumn) !== undefined;
  const otherTime = namesTime && { dateColumn: undefined, yearColumn: undefined, monthColumn: undefined };
  return { period: "month", gaps: "previous", ...earlier, ...otherTime, ...given };
}

/** Pivots a table of events into a store with one row a period. */
export const featurize: Task["featurize"] = async (input, writer, options, { monitor }, model) => {
  refuseForeignOptions("--task forecast", options);
  const holdsSeries = writer.previous?.task === "forecast";
  const earlier = model?.details ?? (holdsSeries && !options.force ? writer.previous.contents?.details : undefined);
  const rules = rulesFrom((earlier as ForecastDetails | SeriesDetails | undefined)?.rules, options);
  const { entities, start, rows } = await pivotEvents([input], rules, monitor);

  // Any event can change any row, and pivoting is cheap, so an earlier table is replaced whole.
  const columns = { [VALUES]: { type: "float32", shape: [entities.length] } } as const;
  await writer.begin({ task: "forecast", backbone: null, columns }, { force: options.force || holdsSeries });
  const names = sha256(JSON.stringify(entities));
  const examples = rows.map((values, row) => {
    const path = periodName(start + row, rules.period);
    return { path, label: "", split: "train" as const, key: sha256(names, path, values), row };
  });
  await writer.addShard(rows.length, { [VALUES]: rows.map(bytesOf) }, () => examples.map(({ key }) => key));
  const details: SeriesDetails = { rules, start, source: input };
  const splitDefaults = { validation: options.validation, test: options.test };
  await writer.finish({ root: resolve(input), classes: entities, skipped: [], splitDefaults, details }, examples);
  const { length } = rows;
  return {
    images: length,
    computed: length,
    reused: 0,
    skipped: [],
    classes: entities,
    dimension: entities.length,
    backbone: null,
  };
};
