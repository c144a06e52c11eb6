import type { Split } from "../../../data/dataset.js";
import type { Notice } from "../../../events.js";
import { percent } from "../../../figures.js";
import type { Cells } from "../../../io/sparse-matrix.js";
import { counted, noticesOf, quoted, someOf } from "../../../wording.js";
import type { ClassificationScores } from "../scorer.js";
import { wilsonInterval, type Calibration } from "./statistics.js";

type Splits = Partial<Record<Split, ClassificationScores>>;

const OVERFITTING_GAP = 0.1;
const TINY_CLASS = 10;
const WEAK_RECALL = 0.5;
const RARE = { share: 0.25, recall: 0.6 };
const LEAST_TO_JUDGE = 5;
const OFTEN_CONFUSED = { share: 0.3, count: 4 };
const WIDE_INTERVAL = 0.15;
const OVERCONFIDENCE = 0.1;

/** Names the flag that helps, where a class with far fewer examples than the largest is mostly missed. */
export function rareClassAdvice({ train, validation, test }: Splits, options: { classWeights?: unknown }): Notice[] {
  const sizes = train?.perClass.map(({ examples }) => examples) ?? [];
  const largest = sizes.reduce((most, size) => Math.max(most, size), 0);
  const missed = ((test ?? validation ?? train)?.perClass ?? [])
    .filter(
      ({ examples, recall }, at) =>
        examples > 0 && recall < RARE.recall && sizes[at]! > 0 && sizes[at]! <= RARE.share * largest,
    )
    .map(({ label, recall }) => `${quoted(label)} (recall ${percent(recall)})`);
  return noticesOf({
    "rare-class-missed":
      !options.classWeights &&
      missed.length > 0 &&
      `${counted(missed.length, "rare class is", "rare classes are")} often missed: ${someOf(missed)}. Try --class-weights balanced.`,
  });
}

/** What deserves attention in a classifier's scores. `judged` is the split that is furthest from training. */
export function classifyFindings(
  splits: Splits,
  judged: { split: Split; confusion: Cells; calibration: Calibration },
): Notice[] {
  const { split, confusion, calibration } = judged;
  const { accuracy, examples, perClass } = splits[split]!;
  const [low, high] = wilsonInterval(accuracy, examples);

  const commonest = perClass.reduce((largest, entry) => (entry.examples > largest.examples ? entry : largest));
  const { train } = splits;
  const weak = perClass
    .filter((entry) => entry.examples >= LEAST_TO_JUDGE && entry.recall < WEAK_RECALL)
    .sort((a, b) => a.recall - b.recall)
    .map(({ label, recall }) => `${quoted(label)} (${percent(recall)})`);
  const confused = confusion
    .filter(([row, column, count]) => row !== column && count >= OFTEN_CONFUSED.count)
    .filter(([row, , count]) => count / perClass[row]!.examples >= OFTEN_CONFUSED.share)
    .sort((a, b) => b[2] - a[2])
    .map(([row, column, count]) => {
      const { label, examples } = perClass[row]!;
      return `${quoted(label)} for ${quoted(perClass[column]!.label)} (${count} of ${examples})`;
    });
  const tiny = (train?.perClass ?? [])
    .filter((entry) => entry.examples > 0 && entry.examples < TINY_CLASS)
    .sort((a, b) => a.examples - b.examples)
    .map((entry) => `${quoted(entry.label)} (${entry.examples})`);
  return noticesOf({
    "no-better-than-guessing":
      commonest.examples < examples &&
      accuracy <= commonest.examples / examples &&
      `The model does no better than always answering ${quoted(commonest.label)}, which scores ${percent(commonest.examples / examples)} on the ${split} split. Check the labels, or try another --backbone.`,
    overfitting:
      train &&
      train.accuracy - accuracy >= OVERFITTING_GAP &&
      train.accuracy > high &&
      `The model overfits: ${percent(train.accuracy)} on the training split, but ${percent(accuracy)} on the ${split} split. More examples help most, or a stronger --backbone.`,
    "weak-classes":
      weak.length > 0 &&
      `${counted(weak.length, "class is", "classes are")} recognized less than half the time in the ${split} split: ${someOf(weak)}.`,
    "confused-classes": confused.length > 0 && `The model often mistakes ${someOf(confused, 3)}.`,
    "tiny-classes":
      tiny.length > 0 &&
      `${counted(tiny.length, "class has", "classes have")} fewer than ${TINY_CLASS} training examples: ${someOf(tiny)}.`,
    "few-held-out":
      split !== "train" &&
      high - low > WIDE_INTERVAL &&
      `The ${split} split has only ${counted(examples, "example")}, so the true accuracy may be anywhere from ${percent(low)} to ${percent(high)}.`,
    overconfident:
      calibration.meanConfidence - accuracy >= OVERCONFIDENCE &&
      calibration.meanConfidence > high &&
      `The model is overconfident: on average ${percent(calibration.meanConfidence)} sure, but right ${percent(accuracy)} of the time. Confidence is calibrated on the validation split, which should be like this one.`,
  });
}
