import { listImages } from "../../data/layouts/list-images.js";
import { evenSample } from "../../data/sample.js";
import {
  checkSplits,
  eachSplit,
  examplesToEvaluate,
  ofExamples,
  splitExamples,
} from "../../data/splits/stored-splits.js";
import { InputError } from "../../errors.js";
import { emitNotices } from "../../events.js";
import { decimal } from "../../figures.js";
import { withoutUndefined } from "../../options.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import type {
  Evaluation,
  Featurizing,
  Learning,
  Listed,
  Monitor,
  Parsed,
  SplitChoice,
  Store,
  StoredExample,
} from "../../runs/task.js";
import { meanOf } from "../../statistics/intervals.js";
import { memoryColumn, storedColumns } from "../../training/examples.js";
import { setUpHead } from "../../training/head-setup.js";
import { counted, nameSome, noticesOf, quoted, someOf } from "../../wording.js";
import { regressor } from "./network.js";
import { COVERAGE, type options as own, type Scales } from "./options.js";
import { regressionScorer, type RegressionScores } from "./scorer.js";

type Options = Parsed<typeof own.train> & SplitChoice;
type Values = (number | null)[];

const SHARES = { validation: 0.1, test: 0.2 };
/** A value is taken for a slip where it lies so many times the range of the middle nine tenths of the distinct ones beyond that. */
const EXTREME = { ranges: 10, middle: 0.9, mostShare: 0.2 };
/** A line is fitted exactly only after more steps than classes need. */
const LEAST_STEPS = 600;
/** From so many validation examples on, no further models are trained for the intervals. */
const ENOUGH = { carved: 500, own: 100 };
/** With three, each model would lack so many examples that its errors overstate the run's. */
const FOLDS = 6;

export async function featurize(input: string, options: Parsed<typeof own.featurize>, job: Featurizing<Scales>) {
  const trainedColumn = job.evaluation?.labelColumn ?? job.evaluation?.model.labels.join();
  const listing = await listImages(input, { ...options, labelsEach: "numbers", trainedColumn }, job.monitor);
  const classes = listing.targets!;
  const stored = await storeImages({ ...listing, classes }, await job.backbone.embedding(listing, job), job);
  return { ...stored, classes, details: undefined };
}

export function check({ root, examples }: Listed, options: Options): void {
  checkSplits(root, examples, { ...SHARES, ...withoutUndefined(options) });
}

function scoredSplit(store: Store, examples: StoredExample[], values: Values[], labels: string[], details: Scales) {
  const column = (of: (value: number | null, target: number) => number) =>
    memoryColumn(Float32Array.from(values.flatMap((own) => own.map(of))), examples.length);
  const standardized = (value: number | null, target: number) => {
    const { mean, deviation } = details.scales[target]!;
    // Its square must fit float32.
    return value === null ? 0 : Math.max(-1e3, Math.min(1e3, (value - mean) / deviation));
  };
  const columns = {
    ...storedColumns(store, examples),
    values: column(standardized),
    known: column((value) => Number(value !== null)),
  };
  return {
    examples: { count: examples.length, columns },
    scorer: () => regressionScorer(examples, values, labels, details),
  };
}

/** The range beyond which a target's values are slips, such as -9999 or a lost decimal point. */
function plausibleRange(values: number[]): [number, number] {
  const sorted = Float64Array.from(new Set(evenSample(values, 10_000))).sort();
  const place = Math.ceil(((1 - EXTREME.middle) / 2) * (sorted.length - 1));
  const [low, high] = [sorted[place]!, sorted.at(-1 - place)!];
  const range: [number, number] = [low - EXTREME.ranges * (high - low), high + EXTREME.ranges * (high - low)];
  const beyond = values.filter((value) => value < range[0] || value > range[1]).length;
  return high > low && beyond <= EXTREME.mostShare * values.length ? range : [-Infinity, Infinity];
}

export function problem(store: Store, options: Options, monitor: Monitor): Learning<Scales, RegressionScores> {
  const { splits, fractions, isValidationCarved } = splitExamples(store, options, SHARES, monitor);
  const { classes: labels, root } = store.contents;
  const knownIn = (rows: Values[], target: number) => rows.flatMap((own) => own[target] ?? []);
  const ranges = labels.map((_, target) =>
    plausibleRange(
      knownIn(
        splits.train.map(({ values }) => values!),
        target,
      ),
    ),
  );
  const isExtreme = (value: number | null, target: number) =>
    value !== null && (value < ranges[target]![0] || value > ranges[target]![1]);
  // Nothing is taken out of a test.
  const tested = new Set(splits.test);
  const valuesOf = (example: StoredExample) =>
    example.values!.map((value, target) => (isExtreme(value, target) && !tested.has(example) ? null : value));
  const extremesIn = (examples: StoredExample[]) =>
    examples.flatMap(({ path, values }) => values!.filter(isExtreme).map((value) => `${decimal(value!)} for ${path}`));
  const [dropped, kept] = [extremesIn([...splits.train, ...splits.validation]), extremesIn(splits.test)];
  const untested = labels.filter(
    (_, target) => splits.test.length > 0 && splits.test.every(({ values }) => values![target] === null),
  );
  const messages = {
    "untested-targets":
      untested.length > 0 && `The test split has no value of ${nameSome(untested)}, so its scores say nothing of that.`,
    "extreme-values":
      dropped.length > 0 &&
      `Left out ${counted(dropped.length, "value")} far beyond all others: ${someOf(dropped)}. If such values are real, predict their logarithm.`,
    "extreme-test-values":
      kept.length > 0 &&
      `The test split has ${counted(kept.length, "value")} far beyond all others, which will rule its scores: ${someOf(kept)}. Correct any slip, and run again with --force.`,
  };
  emitNotices(monitor, noticesOf(messages));

  const scales = labels.map((label, target) => {
    const known = knownIn(splits.train.map(valuesOf), target);
    if (new Set(known).size < 2)
      throw new InputError(
        `${quoted(label)} has ${known.length > 0 ? "one value" : "no value"} for all the training images of ${root}, so there is nothing to learn. Check --label-column.`,
      );
    const mean = meanOf(known);
    return { mean, deviation: Math.sqrt(meanOf(known.map((value) => (value - mean) ** 2))), margin: 0 };
  });
  const details = { scales };
  const { preparations, ...head } = setUpHead(store, splits.train, options, {
    network: (layers) => regressor({ kind: "regressor", ...layers, classes: labels.length }),
    constants: {},
    leastSteps: LEAST_STEPS,
    // A quantity tends to lie along the strongest directions.
    usuallyWhitens: false,
  });
  const splitOf = (examples: StoredExample[]) => scoredSplit(store, examples, examples.map(valuesOf), labels, details);
  return {
    ...head,
    labels,
    details,
    derived: { ...head.derived, ...fractions },
    splits: eachSplit(splits, splitOf),
    searchable: {
      ...{ examples: splits, isValidationCarved, splitOf, preparations, output: "estimates", outputs: labels.length },
      judge(estimates, examples) {
        const scorer = splitOf(examples).scorer();
        scorer.estimates.set(estimates);
        const { r2, perTarget } = scorer.metrics("sklearn", 1);
        return {
          brier: meanOf(perTarget.map(({ label, rmse }) => (rmse / scales[labels.indexOf(label)]!.deviation) ** 2)),
          score: r2,
        };
      },
    },
    // Split conformal prediction: so many held-out errors are smaller than the margin that a new one will be too.
    async settle({ validation, ...heldOut }) {
      const isEnough = splits.validation.length >= (isValidationCarved ? ENOUGH.carved : ENOUGH.own);
      const scorer = ((isEnough ? undefined : await heldOut.outOfFold(FOLDS)) ?? validation) as
        ReturnType<typeof regressionScorer> | undefined;
      const rough = labels.filter((_, target) => {
        const errors = Float64Array.from(scorer?.pairsOf(target) ?? [], ({ actual, value }) =>
          Math.abs(actual - value),
        ).sort();
        const margin = errors[Math.ceil(COVERAGE * (errors.length + 1)) - 1];
        scales[target]!.margin = margin ?? Math.max(errors.at(-1) ?? 0, 2 * scales[target]!.deviation);
        return margin === undefined;
      });
      const message = `Too few examples were held out to measure the errors of ${nameSome(rough)}, so the intervals are as wide as the values vary. Add examples.`;
      if (rough.length > 0) monitor.emit({ type: "notice", code: "rough-intervals", message });
      return details;
    },
  };
}

export function newData(store: Store, { model, split }: Evaluation<Scales>, monitor: Monitor) {
  const [{ labels }, { classes, root }] = [model, store.contents];
  // A lone column may have any name.
  const places = labels.map((label) => (labels.length === 1 && classes.length === 1 ? 0 : classes.indexOf(label)));
  if (places.includes(-1))
    throw new InputError(
      `${root} has numbers for ${nameSome(classes)}, but the model predicts ${nameSome(labels)}. Name those columns with --label-column.`,
    );
  const message = `The model's ${quoted(labels[0]!)} is scored against ${quoted(classes[0]!)}.`;
  if (!classes.includes(labels[0]!)) monitor.emit({ type: "notice", code: "other-target", message });
  return ofExamples(examplesToEvaluate(store, split, monitor), (examples) =>
    scoredSplit(
      store,
      examples,
      examples.map(({ values }) => places.map((place) => values![place]!)),
      labels,
      model.details,
    ),
  );
}
