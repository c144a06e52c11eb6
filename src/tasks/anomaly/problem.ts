import { MAPS } from "../../backbones/tail.js";
import { splitRank } from "../../data/splits/assign.js";
import { groupedByPath, unitsOf } from "../../data/splits/groups.js";
import {
  eachSplit,
  examplesToEvaluate,
  inCanonicalOrder,
  ofExamples,
  sortedLabels,
  splitExamples,
} from "../../data/splits/stored-splits.js";
import { Store } from "../../data/store/store.js";
import { InputError } from "../../errors.js";
import { emitNotices } from "../../events.js";
import { percent } from "../../figures.js";
import { groupBy } from "../../io/group-by.js";
import { encodeSafetensors } from "../../io/safetensors.js";
import type { RunMetrics } from "../../runs/records.js";
import type { Context, Evaluation, Monitor, Parsed, Solving, SplitChoice, StoredExample } from "../../runs/task.js";
import { positivesNeeded, thresholdFor } from "../../statistics/decision.js";
import { meanOf } from "../../statistics/intervals.js";
import { blocksOf, storedColumns } from "../../training/examples.js";
import { score } from "../../training/scoring.js";
import { counted, noticesOf } from "../../wording.js";
import { bankOf, networkFor } from "./bank.js";
import type { Alarm, Labelling, options as own } from "./options.js";
import { type AnomalyScorer, anomalyScorer, type AnomalyScores } from "./scorer.js";

type Options = Parsed<typeof own.train> & SplitChoice;

const FALSE_ALARM_RATE = 0.05;
/** Fewer good images are all needed to learn from. Without defects to test on, it takes more to spare some. */
const TEST = { share: 0.2, leastGood: 10, leastGoodAlone: 25 };
/** Good images are held out a fold at a time, until so many would be flagged. */
const HELD_OUT = { folds: 5, flagged: 4, most: 2000 };

function scoredSplit(store: Store<Labelling>, examples: StoredExample[], alarm: Alarm) {
  const columns = { [MAPS]: storedColumns(store, examples)[MAPS]! };
  return {
    examples: { count: examples.length, columns },
    scorer: () => anomalyScorer(store, examples, store.contents.details.good, alarm),
  };
}

/** Only good images are carved. Defects in no split of the user's are tested on, or shared with validation for a target. */
function splitsOf(store: Store<Labelling>, options: Options, monitor: Monitor) {
  const { good } = store.contents.details;
  const isLoose = ({ label, split }: StoredExample) => label !== good && split === "train";
  const [loose, others] = [
    groupedByPath(store.examples.filter(isLoose), options.groupBy),
    store.examples.filter((example) => !isLoose(example)),
  ];
  const count = new Set(others.filter(({ split }) => split === "train").map(({ key }) => key)).size;
  if (count < 2)
    throw new InputError(
      `${store.contents.root} has ${counted(count, "good image")} to learn from, in the class "${good}". Give at least two, or name their class with --good.`,
    );
  const shares = {
    validation: 0,
    test: count >= (loose.length > 0 ? TEST.leastGood : TEST.leastGoodAlone) ? TEST.share : 0,
  };
  const { splits, fractions } = splitExamples(
    new Store(store.folder, store.manifest, store.contents, others),
    options,
    shares,
    monitor,
  );
  const [hasOwn, unitOf] = [
    (split: string) => store.examples.some((example) => example.split === split),
    unitsOf(loose),
  ];
  const isShared = options.targetRecall !== undefined && !splits.validation.some(({ label }) => label !== good);
  const isValidating = (example: StoredExample) =>
    hasOwn("test") || options.test === 0 || (isShared && splitRank(unitOf(example), options.seed) < 0.5);
  const validation = inCanonicalOrder([...splits.validation, ...loose.filter(isValidating)]);
  return {
    fractions,
    splits: {
      train: splits.train,
      validation,
      test: inCanonicalOrder([...splits.test, ...loose.filter((example) => !isValidating(example))]),
    },
  };
}

export function problem(store: Store<Labelling>, options: Options, monitor: Monitor): Solving<Alarm, AnomalyScores> {
  const { targetRecall, seed } = options;
  if (targetRecall !== undefined && options.falseAlarmRate !== undefined)
    throw new InputError(
      "One threshold cannot promise both --false-alarm-rate and --target-recall. Give one, and check the other with --require.",
    );
  const [{ good }, { splits, fractions }] = [store.contents.details, splitsOf(store, options, monitor)];
  const defects = splits.validation.filter(({ label }) => label !== good).length;
  if (targetRecall !== undefined && defects === 0)
    throw new InputError(
      `--target-recall needs defective images for validation, and those of the test never set the threshold. Put some in ${store.contents.root}/validation/<kind>, or use --false-alarm-rate.`,
    );
  const unitOf = unitsOf(splits.train);
  const units = [...groupBy([...splits.train.keys()], (row) => unitOf(splits.train[row]!))]
    .sort(([a], [b]) => splitRank(a, seed) - splitRank(b, seed))
    .map(([, rows]) => rows);
  if (units.length < 2)
    throw new InputError(
      `The good images of ${store.contents.root} are one group, so none can be held out to set the threshold. Name smaller groups.`,
    );
  const rate = options.falseAlarmRate ?? FALSE_ALARM_RATE;
  const aim =
    targetRecall === undefined
      ? { falseAlarmRate: rate }
      : { target: { rate: "recall", least: targetRecall } as const };
  const alarm: Alarm = { good, threshold: 0, ...aim };
  const scored = eachSplit(splits, (examples) => scoredSplit(store, examples, alarm));
  const train = scored.train.scorer();
  const wanted = Math.min(HELD_OUT.most, Math.ceil(HELD_OUT.flagged / rate));
  const validated = splits.validation.length - defects;

  /** Scores good images by a bank of the others. */
  const holdOut = async ({ executor, monitor }: Context) => {
    const count = Math.min(HELD_OUT.folds, units.length);
    for (let fold = 0, done = 0; fold < count && (done === 0 || done + validated < wanted); fold++) {
      const held = new Set(
        units
          .filter((_, place) => place % count === fold)
          .slice(0, wanted)
          .flat(),
      );
      const rest = splits.train.filter((_, row) => !held.has(row));
      const model = {
        network: networkFor(store, rest.length),
        file: encodeSafetensors(await bankOf(store, rest, seed, monitor)),
      };
      const total = done + held.size;
      const onRows = (rows: number) =>
        monitor.emit({ type: "progress", stage: "folds", done: (done += rows), total, unit: "images" });
      await score(model, train, blocksOf(scored.train.examples, Uint32Array.from(held), 2), executor, onRows);
    }
  };
  return {
    network: networkFor(store, splits.train.length),
    splits: scored,
    labels: sortedLabels(store.examples),
    details: alarm,
    derived: { ...fractions, ...(targetRecall === undefined && { falseAlarmRate: rate }) },
    async solve(context) {
      await holdOut(context);
      return { tensors: await bankOf(store, splits.train, seed, context.monitor), train };
    },
    settle({ validation }) {
      const ofValidation =
        (validation as AnomalyScorer | undefined)?.scores.filter((_, row) => splits.validation[row]!.label === good) ??
        [];
      const heldOut = [...train.scores.filter((value) => !Number.isNaN(value)), ...ofValidation];
      const targeted = alarm.target && thresholdFor([...validation!.rankings!()][0]!.ranking, alarm.target);
      alarm.threshold = targeted?.threshold ?? thresholdAbove(heldOut, rate);
      const messages = {
        "few-good-images":
          !targeted &&
          heldOut.length + 1 < 1 / rate &&
          `The threshold rests on only ${counted(heldOut.length, "good image")}, so a false-alarm rate of ${percent(rate)} is an estimate. Measuring it takes ${Math.ceil(1 / rate) - 1}.`,
        "target-unmet":
          targeted?.isAssured === false &&
          `--target-recall ${targetRecall} cannot be assured: that takes ${positivesNeeded(targetRecall!)} defective images for validation, and there are ${defects}. The threshold catches all of them.`,
      };
      emitNotices(monitor, noticesOf(messages));
      return Promise.resolve(alarm);
    },
  };
}

/** What a new good image exceeds with the chance `rate`. Beyond the highest score, the tail is taken to be exponential. */
export function thresholdAbove(scores: number[], rate: number): number {
  const [sorted, mean] = [Float32Array.from(scores).sort(), meanOf(scores)];
  const deviation = Math.sqrt(
    scores.reduce((sum, value) => sum + (value - mean) ** 2, 0) / Math.max(1, scores.length - 1),
  );
  const ranked = sorted[Math.ceil((1 - rate) * (sorted.length + 1)) - 1];
  // A score that equals it, as those of identical images do, must pass.
  return Math.fround((ranked ?? sorted.at(-1)! - deviation * Math.log(rate * (sorted.length + 1))) + 1e-4);
}

export function advise(
  { splits: { test } }: RunMetrics<string, AnomalyScores>,
  { options }: { options: Record<string, unknown> },
) {
  const [least = 0] = test?.decision.intervals.falseAlarmRate ?? [];
  return noticesOf({
    "target-missed":
      typeof options.falseAlarmRate === "number" &&
      least > options.falseAlarmRate &&
      `${percent(test!.falseAlarmRate!)} of the test's good images are flagged, which is clearly more than ${percent(options.falseAlarmRate)}. They may be unlike those of training, or the training images too alike: see --group-by.`,
    "defects-missed":
      (test?.recall ?? 1) < 0.8 &&
      `Only ${percent(test!.recall!)} of the test's defects are caught. Small ones need a larger --image-size, and --preset accurate often finds more.`,
  });
}

export function newData(store: Store<Labelling>, { model, split }: Evaluation<Alarm>, monitor: Monitor) {
  return ofExamples(examplesToEvaluate(store, split, monitor), (examples) =>
    scoredSplit(store, examples, model.details),
  );
}
