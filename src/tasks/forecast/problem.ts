import { InputError } from "../../errors.js";
import type { Evaluation, Learning, Monitor, ScoredSplit, Split, SplitChoice, Store } from "../../runs/task.js";
import { memoryColumn } from "../../training/examples.js";
import { counted, quoted, someOf } from "../../wording.js";
import type { ForecastDetails, Scaling, SeriesDetails } from "./details.js";
import { entityGraph } from "./entity-graph.js";
import { periodName } from "./events/periods.js";
import type { Pivot } from "./events/pivot.js";
import { forecaster, WINDOW } from "./network.js";
import { forecastScorer, type ForecastScores } from "./scorer.js";
import { compressed, forModel, storedPivot, withEntities } from "./series.js";
import { leastSquares } from "./statistics.js";
import { samplesOf, windowsOf, type Windows } from "./windows.js";

const NEIGHBOURS = 16;
const BATCH = 32;
// A few years of months make one step an epoch, so the length of a training is set in steps.
const STEPS = 300;
const LEAST_EPOCHS = 100;

function scoredSplit(windows: Windows, details: ForecastDetails): ScoredSplit<ForecastScores> {
  const count = windows.targets.length;
  const columns = (["history", "next", "known"] as const).map(
    (name) => [name, memoryColumn(windows[name], count)] as const,
  );
  return { examples: { count, columns: Object.fromEntries(columns) }, scorer: () => forecastScorer(windows, details) };
}

export function problem(
  store: Store<SeriesDetails>,
  options: SplitChoice,
  monitor: Monitor,
): Learning<ForecastDetails, ForecastScores> {
  const { rules, source } = store.contents.details;
  const { validation = 0, test = 0.3 } = options;
  const periods = store.examples.length;
  // The margin keeps 70% of 30 from being 20.999.
  const rowAt = (share: number) => Math.max(0, Math.floor(periods * share + 1e-9));
  const [validationFrom, testFrom] = [rowAt(1 - test - validation), rowAt(1 - test)];
  const tooShort = new InputError(
    `${source} covers ${counted(periods, rules.period)}, of which ${validationFrom} are for training; it takes values in more than ${WINDOW}. Give a longer history, a smaller --test, or dates with a shorter --period.`,
  );
  if (validationFrom <= WINDOW) throw tooShort;

  const pivot = withTrainedEntities(storedPivot(store), validationFrom, monitor);
  const trainingRows = pivot.rows.slice(0, validationFrom);
  const scaling = scalingOf(trainingRows);
  const train = windowsOf(pivot, 0, validationFrom, scaling);
  if (train.targets.length === 0) throw tooShort;
  const coefficients = leastSquares(samplesOf(train), WINDOW);
  const training = { start: pivot.start, periods: validationFrom };
  const details: ForecastDetails = { rules, scaling, coefficients, training, firstUnseen: pivot.start + testFrom };
  const heldOut: [Split, Windows][] = [
    ["validation", windowsOf(pivot, validationFrom, testFrom, scaling)],
    ["test", windowsOf(pivot, testFrom, periods, scaling)],
  ];
  const scored = heldOut
    .filter(([, { targets }]) => targets.length > 0)
    .map(([split, windows]) => [split, scoredSplit(windows, details)] as const);

  const entities = pivot.entities.length;
  const neighbours = Math.min(entities, NEIGHBOURS);
  return {
    labels: pivot.entities,
    network: forecaster({ kind: "forecaster", entities, neighbours }),
    constants: { ...entityGraph(trainingRows, neighbours), spread: Float32Array.of(spreadOf(train)) },
    splits: { train: scoredSplit(train, details), ...Object.fromEntries(scored) },
    derived: { validation, test },
    details,
    defaults: {
      epochs: Math.max(LEAST_EPOCHS, Math.round(STEPS / Math.ceil(train.targets.length / BATCH))),
      batchSize: BATCH,
      optimizer: "nesterov",
      learningRate: { nesterov: 0.005, sgd: 0.05, adam: 0.003 },
      maxRateScale: 2,
      weightDecay: 0.01,
      schedule: "cosine",
      warmup: 0,
      patience: 0,
    },
  };
}

function withTrainedEntities(pivot: Pivot, trainingRows: number, monitor: Monitor): Pivot {
  const isTrained = pivot.entities.map((_, entity) =>
    pivot.rows.slice(0, trainingRows).some((row) => !Number.isNaN(row[entity])),
  );
  const late = pivot.entities.filter((_, entity) => !isTrained[entity]);
  if (late.length === 0) return pivot;
  const message = `Left out ${counted(late.length, "entity", "entities")} with no value in the training part: ${someOf(late.map(quoted))}. With --test 0, all are trained on.`;
  monitor.emit({ type: "notice", code: "untrained-entities", message });
  const trained = pivot.entities.filter((_, entity) => isTrained[entity]);
  return withEntities(pivot, trained);
}

function scalingOf(rows: readonly Float32Array[]): Scaling {
  const values = rows.flatMap((row) => Array.from(row, compressed).filter((value) => !Number.isNaN(value)));
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  const deviation = Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length);
  return { mean, deviation: deviation > 1e-9 ? deviation : 1 };
}

/** How far a next value typically lies from the mean of the window before it. */
function spreadOf(windows: Windows): number {
  let [squares, count] = [0, 0];
  for (const { inputs, target } of samplesOf(windows)) {
    const level = inputs.reduce((sum, value) => sum + value, 0) / WINDOW;
    squares += (target - level) ** 2;
    count++;
  }
  return Math.max(1e-4, Math.sqrt(squares / count));
}

export function newData(store: Store<SeriesDetails>, { model, split }: Evaluation<ForecastDetails>, monitor: Monitor) {
  const { details } = model;
  const { rules, source } = store.contents.details;
  if (rules.period !== details.rules.period) {
    throw new InputError(
      `${store.folder} is by ${rules.period}, but ${model.folder} forecasts by ${details.rules.period}. Give the events themselves.`,
    );
  }
  if (split === "validation")
    throw new InputError("A table of events has no validation split. Choose --split train, test or all.");
  const pivot = forModel(storedPivot(store), model, source, monitor);
  const [unseen, end] = [details.firstUnseen - pivot.start, pivot.rows.length];
  const chosen = split ?? (unseen < end ? "test" : "all");
  const windows = windowsOf(pivot, chosen === "test" ? unseen : 0, chosen === "train" ? unseen : end, details.scaling);
  const firstUnseen = periodName(details.firstUnseen, rules.period);
  if (windows.targets.length === 0) {
    throw new InputError(
      `${source} has nothing to score in the split "${chosen}": a value needs ${counted(WINDOW, rules.period)} before it, and the test starts at ${firstUnseen}. Give a longer history, or another --split.`,
    );
  }
  if (split === undefined && unseen > WINDOW) {
    const message =
      chosen === "test"
        ? `Scoring from ${firstUnseen} on, which the model has not seen. Add --split all to score everything.`
        : `All of ${source} lies before ${firstUnseen}, in the time that the model was trained on.`;
    monitor.emit({ type: "notice", code: "own-test-split", message });
  }
  return scoredSplit(windows, details);
}
