import {
  checkSplits,
  eachSplit,
  examplesToEvaluate,
  ofExamples,
  splitExamples,
  withUnknown,
} from "../../data/splits/stored-splits.js";
import { InputError } from "../../errors.js";
import { emitNotices } from "../../events.js";
import { withoutUndefined } from "../../options.js";
import { aimOf, thresholdsFor } from "../../runs/operating-point.js";
import type {
  Evaluation,
  Learning,
  Listed,
  Monitor,
  Parsed,
  SplitChoice,
  Store,
  StoredExample,
} from "../../runs/task.js";
import { memoryColumn, storedColumns } from "../../training/examples.js";
import { setUpHead } from "../../training/head-setup.js";
import { counted, nameSome, noticesOf } from "../../wording.js";
import { labelsAmong } from "./featurize.js";
import { bestThresholds, EVEN_ODDS, UNSURE } from "./metrics.js";
import { PRIOR, tagger } from "./network.js";
import type { options as own, Thresholds } from "./options.js";
import { multilabelScorer, type MultilabelScores } from "./scorer.js";

type Options = Parsed<typeof own.train> & SplitChoice;

const SHARES = { validation: 0.1, test: 0.2 };

function scoredSplit(store: Store, examples: StoredExample[], labels: string[], chosen: Thresholds) {
  const indexOf = new Map(labels.map((label, index) => [label, index]));
  const truth = new Uint8Array(examples.length * labels.length);
  examples.forEach((example, row) => {
    for (const label of example.labels!) truth[row * labels.length + indexOf.get(label)!] = 1;
    for (const label of example.unsure ?? [])
      if (indexOf.has(label)) truth[row * labels.length + indexOf.get(label)!] = UNSURE;
  });
  const taught = truth.filter((_, cell) => cell % labels.length < chosen.thresholds.length);
  const columns = { ...storedColumns(store, examples), labels: memoryColumn(taught, examples.length) };
  return {
    examples: { count: examples.length, columns },
    scorer: () =>
      multilabelScorer(
        examples,
        { labels, truth },
        chosen,
        store.examples.some(({ unsure }) => unsure),
      ),
  };
}

export function check({ root, examples, classes }: Listed, options: Options): void {
  aimOf(options, classes);
  checkSplits(root, examples, { ...SHARES, ...withoutUndefined(options) });
}

export function problem(store: Store, options: Options, monitor: Monitor): Learning<Thresholds, MultilabelScores> {
  const { splits, fractions, isValidationCarved } = splitExamples(store, options, SHARES, monitor);
  const { classes: labels, root } = store.contents;
  const [rows, aim] = [splits.train.length, aimOf(options, labels)];
  const counts = new Map(labels.map((label) => [label, 0]));
  for (const label of splits.train.flatMap((example) => example.labels!)) counts.set(label, counts.get(label)! + 1);
  const constant = labels.filter((label) => counts.get(label)! % rows === 0);
  if (constant.length === labels.length) {
    throw new InputError(
      `Every training image in ${root} has the same labels, so there is nothing to learn. Check the table and --label-column.`,
    );
  }
  const notices = noticesOf({
    "untrained-classes":
      constant.length > 0 &&
      `${counted(constant.length, "label is", "labels are")} on all training images or on none, and cannot be learned: ${nameSome(constant)}.`,
    "one-label-each":
      store.examples.every((example) => example.labels!.length === 1) &&
      "Every image has exactly one label. --task classify suits that better.",
    "default-thresholds":
      splits.validation.length === 0 && !aim.target && `With no validation split, every threshold is ${EVEN_ODDS}.`,
  });
  emitNotices(monitor, notices);

  const prior = Float32Array.from(counts.values(), (count) => Math.log((count + 0.5) / (rows - count + 0.5)));
  const { preparations, ...head } = setUpHead(store, splits.train, options, {
    network: (layers) => tagger({ kind: "tagger", ...layers, classes: labels.length }),
    constants: { [PRIOR]: prior },
  });
  const chosen = { thresholds: labels.map(() => EVEN_ODDS), ...aim };
  const splitOf = (examples: StoredExample[]) => scoredSplit(store, examples, labels, chosen);
  return {
    ...head,
    labels,
    derived: { ...head.derived, ...fractions },
    splits: eachSplit(splits, splitOf),
    searchable: {
      ...{
        examples: splits,
        isValidationCarved,
        splitOf,
        preparations,
        output: "probabilities",
        outputs: labels.length,
      },
      judge(probabilities, examples) {
        const scorer = splitOf(examples).scorer();
        scorer.outcomes.probabilities.set(probabilities);
        const { brier, meanAveragePrecision } = scorer.validation().scores;
        return { brier: brier!, score: meanAveragePrecision! };
      },
    },
    details: chosen,
    async settle(heldOut) {
      const [{ validation }, { target }] = [heldOut, aim];
      if (validation) chosen.thresholds = bestThresholds((validation as ReturnType<typeof multilabelScorer>).outcomes);
      const targeted = target && (await thresholdsFor({ ...aim, target }, heldOut, isValidationCarved, monitor));
      chosen.thresholds = labels.map((label, place) => targeted?.get(label) ?? chosen.thresholds[place]!);
      return chosen;
    },
  };
}

export function newData(store: Store, { model, split }: Evaluation<Thresholds>, monitor: Monitor) {
  const examples = examplesToEvaluate(store, split, monitor);
  const labels = withUnknown(store, labelsAmong(examples), model.labels, monitor);
  return { ...ofExamples(examples, (some) => scoredSplit(store, some, labels, model.details)), labels };
}
