import { encodingOption } from "../../data/options.js";
import { bytesOf } from "../../io/bytes.js";
import { resolve } from "../../io/paths.js";
import { sha256 } from "../../io/sha256.js";
import { omit, type Parsed, pick, withoutUndefined } from "../../options.js";
import type { Featurizing } from "../../runs/task.js";
import type { ForecastDetails, PivotRules } from "./details.js";
import { periodName } from "./events/periods.js";
import { pivotEvents } from "./events/pivot.js";
import { options } from "./options.js";
import { VALUES } from "./series.js";

type GivenRules = Parsed<typeof options.featurize>;

/** Time is in one column or in two, so naming any of them sets aside all that were named before. */
export function inherit(earlier: GivenRules, given: GivenRules): GivenRules {
  const namesTime = (given.dateColumn ?? given.yearColumn ?? given.monthColumn) !== undefined;
  return namesTime ? omit({ dateColumn: true, yearColumn: true, monthColumn: true }, earlier) : earlier;
}

/** The rules of an earlier reading, changed by the options given now. */
export function rulesFrom(earlier: GivenRules, given: GivenRules): PivotRules {
  const rules = {
    ...inherit(omit(encodingOption, earlier), given),
    ...withoutUndefined(pick(options.featurize, given)),
  };
  return { period: "month", gaps: "previous", ...rules };
}

/** Pivots a table of events into a store with one row a period. */
export async function featurize(input: string, given: GivenRules, job: Featurizing<ForecastDetails>) {
  const rules = rulesFrom(job.evaluation?.model.details.rules ?? {}, given);
  const { entities, start, rows } = await pivotEvents([input], rules, job.monitor);

  // Any event can change any row, so an earlier table is replaced whole.
  const { writer } = await job.begin({
    columns: { [VALUES]: { type: "float32", shape: [entities.length] } },
    areCheap: true,
  });
  const names = sha256(JSON.stringify(entities));
  const examples = rows.map((values, row) => {
    const path = periodName(start + row, rules.period);
    return { path, label: "", split: "train" as const, key: sha256(names, path, values), row };
  });
  await writer.addShard(rows.length, { [VALUES]: rows.map(bytesOf) }, () => examples.map(({ key }) => key));
  const contents = { root: resolve(input), classes: entities, skipped: [], details: { rules, start, source: input } };
  return { ...contents, examples, computed: rows.length, dimension: entities.length };
}
