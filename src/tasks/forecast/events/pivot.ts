import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import { counted, quoted, someOf } from "../../../wording.js";
import type { PivotRules } from "../details.js";
import { plainId, readEvents } from "./event-table.js";
import { periodName } from "./periods.js";

/** Time × entity, with every period from the first event to the last. */
export interface Pivot {
  /** Sorted. */
  entities: string[];
  /** The number of the first period. */
  start: number;
  /** One row a period. An unknown value is NaN. */
  rows: Float32Array[];
}

const MOST_CELLS = 2 ** 26;
const PROGRESS_EVENTS = 10_000;

/** Sums the events of each entity and period. Memory grows with those sums, not with the events. */
export async function pivotEvents(paths: readonly string[], rules: PivotRules, monitor: Monitor): Promise<Pivot> {
  const sums = new Map<string, Map<number, number>>();
  const channels = new Set<string>();
  const wanted = rules.channel === undefined ? undefined : plainId(rules.channel);
  const [repeats, blanks] = [new Tally(), new Tally()];
  let [start, end, done] = [Infinity, -Infinity, 0];
  for (const path of paths) {
    for await (const { line, entity, channel, period, value } of readEvents(path, rules, rules.period, monitor)) {
      if (++done % PROGRESS_EVENTS === 0) monitor.emit({ type: "progress", stage: "scan", done, unit: "events" });
      monitor.signal?.throwIfAborted();
      channels.add(channel);
      if (wanted !== undefined && channel !== wanted) continue;
      if (value === undefined) {
        blanks.add(() => `line ${line}`);
        continue;
      }
      const series = sums.get(entity) ?? sums.set(entity, new Map()).get(entity)!;
      if (series.has(period)) repeats.add(() => `${entity} ${periodName(period, rules.period)}`);
      series.set(period, (series.get(period) ?? 0) + value);
      [start, end] = [Math.min(start, period), Math.max(end, period)];
    }
  }
  const place = someOf(paths);
  const channelNames = someOf([...channels].map(quoted));
  if (sums.size === 0) {
    const cause =
      wanted !== undefined && channels.size > 0
        ? `of channel ${quoted(wanted)}, only of ${channelNames}`
        : "with a value";
    throw new InputError(`${place} has no events ${cause}. Check the file and its flags.`);
  }
  checkSpan(place, sums, { start, end }, rules);

  const entities = [...sums.keys()].sort();
  const gaps = new Tally();
  const gap = (entity: string, period: number) => {
    gaps.add(() => `${entity} ${periodName(period, rules.period)}`);
    return rules.gaps === "zero" ? 0 : NaN;
  };
  const rows = Array.from({ length: end - start + 1 }, (_, row) =>
    Float32Array.from(entities, (entity) => sums.get(entity)!.get(start + row) ?? gap(entity, start + row)),
  );

  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  const alike = lookalikes(entities);
  if (alike.length > 0) {
    notice(
      "similar-entities",
      `These are read as separate entities, though their names differ only in case or punctuation: ${someOf(alike)}.`,
    );
  }
  if (blanks.count > 0) notice("events-without-value", `Left out ${blanks.describe("event")} without a value.`);
  if (repeats.count > 0) {
    const across =
      wanted === undefined && channels.size > 1
        ? ` The channels (${channelNames}) are summed too, unless --channel picks one or --entity-column names their column as well.`
        : "";
    notice(
      "duplicate-events",
      `Summed ${repeats.describe("duplicate event")} into an earlier one of the same entity and ${rules.period}.${across}`,
    );
  }
  if (gaps.count > 0) {
    const rule =
      rules.gaps === "zero"
        ? "Each counts as 0."
        : "As an input, each repeats the entity's previous value, or its first; none is trained on or scored. If no events means 0, add --gaps zero.";
    notice("gaps", `Found ${gaps.describe("gap")} where an entity has no event in a ${rules.period}. ${rule}`);
  }
  return { entities, start, rows };
}

function lookalikes(names: readonly string[]): string[] {
  const firstOf = new Map<string, string>();
  return names.flatMap((name) => {
    const plain = name
      .normalize("NFKC")
      .toLowerCase()
      .replace(/\s|[.,;]+$/g, "");
    const first = firstOf.get(plain);
    if (first === undefined) firstOf.set(plain, name);
    return first === undefined ? [] : [`${quoted(first)} and ${quoted(name)}`];
  });
}

/** One mistyped year would otherwise put centuries of gaps in place of the training part. */
function checkSpan(
  place: string,
  sums: Map<string, Map<number, number>>,
  span: { start: number; end: number },
  { period }: PivotRules,
): void {
  const seen = new Set<number>();
  for (const series of sums.values()) for (const number of series.keys()) seen.add(number);
  const length = span.end - span.start + 1;
  const range = `from ${periodName(span.start, period)} to ${periodName(span.end, period)}`;
  if (seen.size < length / 2) {
    throw new InputError(
      `${place} runs ${range}, but has events in only ${seen.size} of those ${counted(length, period)}. Correct a stray date, or choose a longer --period.`,
    );
  }
  if (length * sums.size > MOST_CELLS) {
    throw new InputError(
      `${place} has ${counted(sums.size, "entity", "entities")} ${range}, which is too many values to hold. Check --entity-column, or choose a longer --period.`,
    );
  }
}

/** A count, with its first few cases. */
class Tally {
  count = 0;
  readonly #first: string[] = [];

  add(name: () => string): void {
    if (this.count++ < 3) this.#first.push(name());
  }

  describe(thing: string): string {
    return `${counted(this.count, thing)} (${this.#first.join(", ")}${this.count > this.#first.length ? ", …" : ""})`;
  }
}
