import type { Split } from "../../../data/dataset.js";
import type { Notice } from "../../../events.js";
import { percent } from "../../../figures.js";
import type { Cells } from "../../../io/sparse-matrix.js";
import type { RunMetrics, RunRecord } from "../../../runs/records.js";
import { wilsonInterval } from "../../../statistics/intervals.js";
import { counted, noticesOf, quoted, someOf } from "../../../wording.js";
import type { ClassificationScores } from "../scorer.js";
import { type Calibration } from "./calibration-bins.js";

type Splits = Partial<Record<Split, ClassificationScores>>;

const TINY_CLASS = 10;
const WEAK_RECALL = 0.5;
const RARE = { share: 0.25, recall: 0.6 };
const LEAST_TO_JUDGE = 5;
const OFTEN_CONFUSED = { share: 0.3, count: 4 };
const OVERCONFIDENCE = 0.1;
/** Counting the examples as so many times fewer widens a 95% interval to 99%, since a search picks its luckiest score. */
const MARGIN = 1.73;
const SHRUNK = 1.5;
const IMPROVABLE = 0.9;

const stronger = ({ options }: RunRecord) => (options.preset ? "another --backbone" : "--preset accurate");

/** For a model on MobileNet that leaves much to gain. */
export function presetAdvice({ test, validation }: Splits, { backbone, options }: RunRecord): Notice[] {
  return noticesOf({
    "try-preset":
      ((test ?? validation)?.accuracy ?? 1) < IMPROVABLE &&
      !options.preset &&
      /^(mobilenet|bundled)/.test(backbone?.name ?? "") &&
      "A stronger backbone may do much better. --preset accurate tries DINOv2, which on Caltech-101 makes half the errors, in five times the time.",
    "try-tuning":
      ((test ?? validation)?.accuracy ?? 1) < IMPROVABLE &&
      backbone !== null &&
      !options.fineTune &&
      "Where the images are unlike everyday photos, fine-tuning the backbone gains the most. --preset best tries it, and keeps it if it validates better.",
  });
}

export function advise(metrics: RunMetrics<string, ClassificationScores>, record: RunRecord): Notice[] {
  // A threshold is the better answer to a rare class.
  return [
    ...chanceAdvice(metrics, record),
    ...(record.options.positive ? [] : rareClassAdvice(metrics.splits, record.options)),
  ];
}

/** Says where all that was held out cannot tell the model from guessing, or where the test alone shows that it guesses. */
function chanceAdvice({ splits, search }: RunMetrics<string, ClassificationScores>, record: RunRecord): Notice[] {
  const scores = splits.test ?? splits.validation;
  const present = scores?.perClass.filter(({ examples }) => examples > 0) ?? [];
  if (!scores || present.length < 2) return [];
  const { accuracy, examples } = scores;
  const chance = present.reduce((most, entry) => Math.max(most, entry.examples), 0) / examples;
  const verdict = search?.candidates[search.chosen]?.verdict;
  const other = verdict ? { accuracy: verdict.score, examples: search.judgedOn } : splits.test && splits.validation;
  const isNearChance = (share: number, count: number) =>
    share < (1 + chance) / 2 && wilsonInterval(share, count / MARGIN)[0] <= chance;
  const all = examples + (other?.examples ?? 0);
  const pooled = (accuracy * examples + (other ? other.accuracy * other.examples : 0)) / all;
  const testFails = isNearChance(accuracy, examples) && wilsonInterval(accuracy, examples)[1] < (1 + chance) / 2;
  // A model that finds rare classes may be useful, though always naming the commonest is as accurate.
  const meanRecall = present.reduce((sum, { recall }) => sum + recall, 0) / present.length;
  const findsClasses =
    wilsonInterval(meanRecall, examples / MARGIN)[0] > 1 / present.length && chance > 1.5 / present.length;
  if (findsClasses || !(testFails || isNearChance(pooled, all))) return [];

  const { typicalSize } = record.data;
  const side = record.backbone
    ? Math.max(record.backbone.width, record.backbone.height)
    : (record.network as { size?: number }).size;
  const factor = typicalSize && side ? Math.max(typicalSize.width, typicalSize.height) / side : 0;
  const shrunk =
    factor >= SHRUNK
      ? ` Images of about ${typicalSize!.width}×${typicalSize!.height} were shrunk ${Number(factor.toPrecision(2))} times, to ${side} pixels, so a small detail may be lost: crop them to what matters, or try --image-size ${2 * side!}.`
      : "";
  const message = `The model is not clearly better than chance: its ${splits.test ? "test" : "validation"} accuracy is ${percent(accuracy)} on ${counted(examples, "example")}, where always naming the commonest class gives ${percent(chance)}.${shrunk} Check the labels, add examples, or try ${stronger(record)}.`;
  return [{ code: "no-better-than-guessing", message }];
}

/** Names the flag that helps, where a class with far fewer examples than the largest is mostly missed. */
function rareClassAdvice({ train, validation, test }: Splits, options: { classWeights?: unknown }): Notice[] {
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
  const [, high] = wilsonInterval(accuracy, examples);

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
    "weak-classes":
      weak.length > 0 &&
      `${counted(weak.length, "class is", "classes are")} recognized less than half the time in the ${split} split: ${someOf(weak)}.`,
    "confused-classes": confused.length > 0 && `The model often mistakes ${someOf(confused, 3)}.`,
    "tiny-classes":
      tiny.length > 0 &&
      `${counted(tiny.length, "class has", "classes have")} fewer than ${TINY_CLASS} training examples: ${someOf(tiny)}.`,
    overconfident:
      calibration.meanConfidence - accuracy >= OVERCONFIDENCE &&
      calibration.meanConfidence > high &&
      `The model is overconfident: on average ${percent(calibration.meanConfidence)} sure, but right ${percent(accuracy)} of the time. Confidence is calibrated on the validation split, which should be like this one.`,
  });
}
