import {
  checkSplits,
  eachSplit,
  examplesToEvaluate,
  ofExamples,
  sortedLabels,
  splitExamples,
  withUnknown,
} from "../../data/splits/stored-splits.js";
import { IMAGE, type StoredExample } from "../../data/store/manifest.js";
import { InputError } from "../../errors.js";
import { refuseUnread } from "../../options.js";
import { aimOf, thresholdsFor } from "../../runs/operating-point.js";
import type { Embed, Evaluation, HeldOut, Listed, Monitor, ScoredSplit, Store } from "../../runs/task.js";
import { classWeights } from "../../training/class-weights.js";
import { memoryColumn, storedColumns } from "../../training/examples.js";
import { preparationOptions } from "../../training/head-setup.js";
import { counted, quoted, someOf } from "../../wording.js";
import { judgeClasses } from "./calibration.js";
import { summarize } from "./familiarity.js";
import { cnnSetup } from "./networks/cnn-setup.js";
import { headSetup } from "./networks/head-setup.js";
import type { OperatingPoint } from "./options.js";
import { cnnOptions, type FeatureOptions, type TrainingOptions } from "./options.js";
import type { Scoring } from "./scorer.js";
import { classificationScorer, type ClassificationScores } from "./scorer.js";

const SHARES = { validation: 0.1, test: 0.2 };
const SETUPS = { head: headSetup, cnn: cnnSetup };

function classIndices(examples: readonly StoredExample[], classes: readonly string[]): Int32Array {
  const indexOf = new Map(classes.map((label, index) => [label, index]));
  return Int32Array.from(examples, ({ label }) => indexOf.get(label)!);
}

function scoredSplit(store: Store, examples: StoredExample[], scoring: Scoring): ScoredSplit<ClassificationScores> {
  const truth = classIndices(examples, scoring.classes);
  const columns = { ...storedColumns(store, examples), label: memoryColumn(truth, truth.length) };
  return {
    examples: { count: truth.length, columns },
    scorer: (isBrief) => classificationScorer(examples, truth, scoring, isBrief),
  };
}

export function check({ root, examples, classes }: Listed, options: FeatureOptions & TrainingOptions): void {
  const { validation = SHARES.validation, test = SHARES.test } = options;
  checkSplits(root, examples, { ...options, validation, test });
  requireTwoClasses(root, sortedLabels(examples.filter(({ split }) => split === "train")), classes);
  if (options.classWeights) classWeights(options.classWeights, classes, []);
  refuseOtherNetworks(options.network ?? "head", options);
  pointFor(options, classes);
}

/** Until a target sets the threshold, the class is flagged where it is likelier than not. */
function pointFor(options: TrainingOptions, classes: readonly string[]): OperatingPoint {
  const { positive, target } = aimOf(options, classes);
  if (target && positive === undefined)
    throw new InputError(
      `--target-${target.rate} needs --positive <class>, the class to catch: one of ${someOf(classes.map(quoted), 10)}.`,
    );
  return positive === undefined ? undefined : { positive, ...(target && { target }), threshold: 0.5 };
}

function refuseOtherNetworks(network: keyof typeof SETUPS, options: TrainingOptions): void {
  if (network === "head") refuseUnread(cnnOptions, options, "--network head", "--network cnn");
  else refuseUnread(preparationOptions, options, "--network cnn", "--network head");
}

export function problem(store: Store, options: TrainingOptions, monitor: Monitor) {
  const network = networkFor(store, options);
  const { splits, fractions, isValidationCarved } = splitExamples(store, options, SHARES, monitor);
  const classes = sortedLabels(store.examples);
  const counts = classes.map(() => 0);
  for (const index of classIndices(splits.train, classes)) counts[index]!++;
  checkClasses(store, classes, counts, monitor);

  const labelSmoothing = options.labelSmoothing ?? 0;
  const fields = { classes: classes.length, labelSmoothing, weighsClasses: options.classWeights !== undefined };
  const weights = options.classWeights && classWeights(options.classWeights, classes, counts);
  const constants = { ...(weights && { classWeights: weights }) };
  const { preparations, ...setup } = SETUPS[network](store, splits.train, { fields, constants }, options);
  const point = pointFor(options, classes);
  const splitOf = (examples: StoredExample[]) => scoredSplit(store, examples, { classes, weights, point });
  return {
    ...setup,
    labels: classes,
    details: point,
    async settle(heldOut: HeldOut) {
      const found =
        point?.target &&
        (await thresholdsFor({ ...point, target: point.target }, heldOut, isValidationCarved, monitor));
      if (found) point.threshold = found.get(point.positive) ?? point.threshold;
      return point;
    },
    ...(network === "head" && { summarize: (embed?: Embed) => summarize(store, splits, isValidationCarved, embed) }),
    derived: { ...setup.derived, ...fractions, network, labelSmoothing },
    splits: eachSplit(splits, splitOf),
    searchable: {
      ...{
        examples: splits,
        isValidationCarved,
        splitOf,
        preparations,
        output: "probabilities",
        outputs: classes.length,
      },
      logitTensors: ["output.weight", "output.bias"],
      judge: (probabilities: Float32Array, examples: StoredExample[]) =>
        judgeClasses(probabilities, classIndices(examples, classes), weights),
    },
  };
}

/** What a store holds decides which network can learn from it. */
function networkFor(store: Store, options: TrainingOptions): keyof typeof SETUPS {
  const [network, content] = store.manifest.columns[IMAGE]
    ? (["cnn", "pixels"] as const)
    : (["head", "features"] as const);
  if (options.network !== undefined && options.network !== network) {
    throw new InputError(
      `${store.folder} holds ${content}, which --network ${options.network} cannot learn from. Make a store with "headstart featurize --network ${options.network}", or leave the flag out.`,
    );
  }
  refuseOtherNetworks(network, options);
  if (network === "head" && !store.manifest.options.flip)
    refuseUnread(
      { flip: true },
      options,
      "a head on a store that was made without it",
      "--network cnn, and to featurizing with --views",
    );
  return network;
}

function requireTwoClasses(place: string, trained: readonly string[], all: readonly string[]): void {
  if (trained.length >= 2) return;
  const fix =
    all.length > 1 ? "Move some images of the other classes into training" : "Put each class in its own subfolder";
  throw new InputError(
    `${place} has ${trained[0] ? `one class to train on (${quoted(trained[0])})` : "no labels"}; training needs two or more${trained[0] ? "" : " classes"}. ${fix}. To learn from good images alone, add --task anomaly.`,
  );
}

function checkClasses(store: Store, classes: string[], trainingCounts: number[], monitor: Monitor): void {
  const trained = classes.filter((_, index) => trainingCounts[index]! > 0);
  requireTwoClasses(store.contents.root ?? store.folder, trained, classes);
  const untrained = classes.filter((_, index) => trainingCounts[index] === 0);
  if (untrained.length === 0) return;
  const message = `${counted(untrained.length, "class has", "classes have")} no training examples and cannot be learned: ${someOf(untrained.map(quoted))}.`;
  monitor.emit({ type: "notice", code: "untrained-classes", message });
}

export function newData(store: Store, { model, split }: Evaluation<OperatingPoint>, monitor: Monitor) {
  const examples = examplesToEvaluate(store, split, monitor);
  const classes = withUnknown(store, sortedLabels(examples), model.labels, monitor);
  const scoring = { classes, known: model.labels.length, point: model.details };
  return { ...ofExamples(examples, (some) => scoredSplit(store, some, scoring)), labels: classes };
}
