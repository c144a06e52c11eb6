import type { Metrics, Notice } from "../../runs/records.js";
import { counted, quoted, someOf } from "../../wording.js";
import { percent } from "../figures.js";
import { wilsonInterval } from "../statistics.js";
import type { ClassifySplit } from "./classify.js";

const OVERFITTING_GAP = 0.1;
const TINY_CLASS = 10;
const WEAK_RECALL = 0.5;
const LEAST_TO_JUDGE = 5;
const OFTEN_CONFUSED = { share: 0.3, count: 4 };
const WIDE_INTERVAL = 0.15;
const OVERCONFIDENCE = 0.1;

/** What deserves attention in a classifier's scores. `judged` is the split that is furthest from training. */
export function classifyFindings({ splits }: Metrics, judged: ClassifySplit): Notice[] {
  const findings: Notice[] = [];
  const find = (code: string, message: string) => findings.push({ code, message });
  const { split, perClass, calibration } = judged;
  const { accuracy, examples } = splits[split]!;
  const [low, high] = wilsonInterval(accuracy, examples);

  const commonest = perClass.reduce((largest, entry) => (entry.examples > largest.examples ? entry : largest));
  if (commonest.examples < examples && accuracy <= commonest.examples / examples) {
    find(
      "no-better-than-guessing",
      `The model does no better than always answering ${quoted(commonest.label)}, which scores ${percent(commonest.examples / examples)} on the ${split} split. Check the labels, or try another --backbone.`,
    );
  }
  const { train } = splits;
  if (train && train.accuracy - accuracy >= OVERFITTING_GAP && train.accuracy > high) {
    find(
      "overfitting",
      `The model overfits: ${percent(train.accuracy)} on the training split, but ${percent(accuracy)} on the ${split} split. More examples help most; --dropout or a larger --weight-decay may too.`,
    );
  }
  const weak = perClass
    .filter((entry) => entry.examples >= LEAST_TO_JUDGE && entry.recall < WEAK_RECALL)
    .sort((a, b) => a.recall - b.recall)
    .map(({ label, recall }) => `${quoted(label)} (${percent(recall)})`);
  if (weak.length > 0) {
    find(
      "weak-classes",
      `${counted(weak.length, "class is", "classes are")} recognized less than half the time in the ${split} split: ${someOf(weak)}.`,
    );
  }
  const confused = judged.confusion
    .filter(([row, column, count]) => row !== column && count >= OFTEN_CONFUSED.count)
    .filter(([row, , count]) => count / perClass[row]!.examples >= OFTEN_CONFUSED.share)
    .sort((a, b) => b[2] - a[2])
    .map(([row, column, count]) => {
      const { label, examples } = perClass[row]!;
      return `${quoted(label)} for ${quoted(perClass[column]!.label)} (${count} of ${examples})`;
    });
  if (confused.length > 0) find("confused-classes", `The model often mistakes ${someOf(confused, 3)}.`);
  const tiny = (train?.perClass ?? [])
    .filter((entry) => entry.examples > 0 && entry.examples < TINY_CLASS)
    .sort((a, b) => a.examples - b.examples)
    .map((entry) => `${quoted(entry.label)} (${entry.examples})`);
  if (tiny.length > 0) {
    find(
      "tiny-classes",
      `${counted(tiny.length, "class has", "classes have")} fewer than ${TINY_CLASS} training examples: ${someOf(tiny)}.`,
    );
  }
  if (split !== "train" && high - low > WIDE_INTERVAL) {
    find(
      "few-held-out",
      `The ${split} split has only ${counted(examples, "example")}, so the true accuracy may be anywhere from ${percent(low)} to ${percent(high)}.`,
    );
  }
  if (calibration.meanConfidence - accuracy >= OVERCONFIDENCE && calibration.meanConfidence > high) {
    find(
      "overconfident",
      `The model is overconfident: on average ${percent(calibration.meanConfidence)} sure, but right ${percent(accuracy)} of the time. --label-smoothing 0.1 lowers its confidence.`,
    );
  }
  return findings;
}
