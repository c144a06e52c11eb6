import { type Split, SPLITS } from "../../../data/dataset.js";
import { Store } from "../../../data/store/store.js";
import { decimal } from "../../../figures.js";
import type { RunRecord } from "../../../runs/records.js";
import { readPredictions } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import { type ForecastDetails, seriesDetails } from "../details.js";
import type { EntityErrors, ForecastScores } from "../scorer.js";
import { compressed, storedPivot, withEntities } from "../series.js";
import { correlation } from "../statistics.js";

// These keep the page to a few megabytes. `predictions.csv` has every value.
const MOST_POINTS = 100_000;
const LEAST_PERIODS = 12;
const MOST_ENTITIES_IN_FULL = 200;

/** Two entities by their index, and their correlation. */
export type Link = [entity: number, other: number, correlation: number];

export interface ForecastSections {
  entities: string[];
  /** In order of time. Long histories are cut to their end. */
  periods: { name: string; split: Split }[];
  isCut: boolean;
  /** By entity and period: the actual value and the forecast, in the original units. Null at a gap. */
  values: ([actual: number, predicted: number] | null)[][];
  /** The split that `errors` describes. */
  split: Split;
  errors: EntityErrors[];
  /** What each entity attends to, the strongest first. */
  edges: Link[];
  /** Every pair once, where the training table is at hand and not too wide. */
  pairs: Link[] | null;
}

const rounded = (weight: number) => Number(weight.toFixed(3));

export async function report(folder: string, { metrics, model, record }: ReportedRun<ForecastDetails, ForecastScores>) {
  const entities = model.labels;
  const indexOf = new Map(entities.map((entity, index) => [entity, index]));
  const most = Math.max(LEAST_PERIODS, Math.floor(MOST_POINTS / entities.length));
  const byPeriod = new Map<string, { split: Split; values: ForecastSections["values"][number] }>();
  let isCut = false;
  await readPredictions(folder, ([entity = "", split, name = "", actual, predicted]) => {
    if (!byPeriod.has(name)) byPeriod.set(name, { split: split as Split, values: [] });
    if (byPeriod.size > most) isCut = byPeriod.delete(byPeriod.keys().next().value!);
    byPeriod.get(name)!.values[indexOf.get(entity)!] = [Number(actual), Number(predicted)];
  });

  const split = SPLITS.findLast((name) => metrics.splits[name])!;
  const { mse, baselines, perEntity } = metrics.splits[split]!;
  const rivals = [
    ["repeating the last value", baselines.lastValue],
    ["least squares", baselines.leastSquares],
  ] as const;
  const findings = rivals
    .filter(([, error]) => error <= mse)
    .map(([name, error]) => ({
      code: "baseline-wins",
      message: `On the ${split} split the network (MSE ${decimal(mse)}) does not beat ${name} (${decimal(error)}).`,
    }));
  const { neighbours, correlations } = model.tensors;
  const each = neighbours!.data.length / entities.length;
  const edges = Array.from(neighbours!.data, (other, at): Link => [
    Math.floor(at / each),
    other,
    rounded(correlations!.data[at]!),
  ]);
  const sections: ForecastSections = {
    entities,
    periods: Array.from(byPeriod, ([name, period]) => ({ name, split: period.split })),
    values: entities.map((_, entity) => Array.from(byPeriod.values(), ({ values }) => values[entity] ?? null)),
    isCut,
    split,
    errors: perEntity,
    edges: edges.filter(([entity, other]) => entity !== other),
    pairs: await allPairs(record, model.details),
  };
  return { findings, sections, isOnDashboard: true };
}

async function allPairs({ data, labels }: RunRecord, { training }: ForecastDetails): Promise<Link[] | null> {
  const store = labels.length <= MOST_ENTITIES_IN_FULL && (await Store.open(data.store).catch(() => undefined));
  if (!store || store.manifest.task !== "forecast") return null;
  const pivot = storedPivot(store.withDetails(seriesDetails));
  if (pivot.start !== training.start || !labels.every((label) => pivot.entities.includes(label))) return null;
  const rows = withEntities(pivot, labels).rows.slice(0, training.periods);
  const series = labels.map((_, entity) => rows.map((row) => compressed(row[entity]!)));
  return series.flatMap((values, entity) =>
    series.slice(0, entity).map((others, other): Link => [entity, other, rounded(correlation(values, others))]),
  );
}
