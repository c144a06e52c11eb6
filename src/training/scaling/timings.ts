import { openTable } from "../../data/tables/table.js";
import { openTextFile, readLines } from "../../data/tables/text-file.js";
import { InputError } from "../../errors.js";
import { quoted } from "../../wording.js";
import type { ScalePoint } from "./study.js";

const MEASURES = ["speedup", "examplesPerSecond", "seconds"] as const;
type Measure = (typeof MEASURES)[number];

const COLUMNS = {
  workers: { names: [["workers"], ["nodes", "executors", "replicas", "threads", "n"]] },
  speedup: { names: [["speedup"]], optional: true },
  examplesPerSecond: { names: [["examples per second", "rows per second", "throughput", "rate"]], optional: true },
  seconds: { names: [["seconds", "time", "time s", "duration"]], optional: true },
};

const FORM = 'Give a table with the columns "workers" and one of "seconds", "examplesPerSecond" or "speedup".';

interface Timing {
  /** For messages. */
  place: string;
  cells: Partial<Record<keyof typeof COLUMNS, unknown>>;
}

/** Speedups from timings that the user measured: a CSV or TSV file, or a JSON list with the same names. */
export async function readTimings(path: string): Promise<ScalePoint[]> {
  const timings = /\.json$/i.test(path) ? await fromJson(path) : await fromTable(path);
  const measure = MEASURES.find((name) => timings[0]?.cells[name] !== undefined);
  if (!measure) throw new InputError(`${path} holds no timings. ${FORM}`);

  const byWorkers = new Map<number, number[]>();
  for (const timing of timings) {
    const workers = positiveNumber(path, timing, "workers");
    if (!Number.isInteger(workers))
      throw new InputError(`${path}, ${timing.place}: ${workers} workers is not a whole number.`);
    byWorkers.set(workers, [...(byWorkers.get(workers) ?? []), positiveNumber(path, timing, measure)]);
  }
  if (byWorkers.size < 2) throw new InputError(`${path} times only one worker count. Add a row for another.`);
  const means = [...byWorkers].map(
    ([workers, values]) => [workers, values.reduce((a, b) => a + b) / values.length] as const,
  );
  return pointsOf(
    means.sort(([a], [b]) => a - b),
    measure,
  );
}

// Without a timing for one worker, the smallest count is taken to scale perfectly.
function pointsOf(values: (readonly [workers: number, value: number])[], measure: Measure): ScalePoint[] {
  const [fewest, base] = values[0]!;
  return values.map(([workers, value]) => ({
    workers,
    speedup: { speedup: value, examplesPerSecond: (fewest * value) / base, seconds: (fewest * base) / value }[measure],
    examplesPerSecond: measure === "examplesPerSecond" ? value : null,
    isFitted: true,
  }));
}

async function fromTable(path: string): Promise<Timing[]> {
  const table = await openTable(path, COLUMNS);
  if (!table.header) throw new InputError(`${path} has no header that names the workers. ${FORM}`);
  const timings: Timing[] = [];
  for await (const { line, cells } of table.rows()) {
    const place = `line ${line}`;
    if (cells.length > table.header.cells.length) {
      throw new InputError(
        `${path}, ${place} has more cells than the header. Write numbers with a decimal point, as in 1234.5.`,
      );
    }
    timings.push({
      place,
      cells: Object.fromEntries(Object.entries(table.columns).map(([name, index]) => [name, cells[index] ?? ""])),
    });
  }
  return timings;
}

async function fromJson(path: string): Promise<Timing[]> {
  const text = (await readLines(await openTextFile(path))).join("\n");
  try {
    return (JSON.parse(text) as Timing["cells"][]).map((cells, index) => ({
      place: `entry ${index + 1}`,
      cells: { ...cells },
    }));
  } catch {
    throw new InputError(
      `${path} is not a JSON list such as [{ "workers": 1, "seconds": 120 }, { "workers": 2, "seconds": 64 }].`,
    );
  }
}

function positiveNumber(path: string, { place, cells }: Timing, name: keyof typeof COLUMNS): number {
  const cell = cells[name];
  const text = typeof cell === "number" || typeof cell === "string" ? String(cell) : "";
  // "1,234" could be a thousand or a little over one, so only other decimal commas are read.
  const value = Number(/^\d+,(\d{1,2}|\d{4,})$/.test(text) ? text.replace(",", ".") : text);
  if (value > 0 && Number.isFinite(value)) return value;
  throw new InputError(`${path}, ${place}: ${name} is ${quoted(text)}. Give a number above 0, written as in 1234.5.`);
}
