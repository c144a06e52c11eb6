import {
  checkSplits,
  eachSplit,
  examplesToEvaluate,
  ofExamples,
  type SplitChoice,
  splitExamples,
  withUnknown,
} from "../../data/splits/stored-splits.js";
import { InputError } from "../../errors.js";
import { withoutUndefined } from "../../options.js";
import type {
  Evaluation,
  Learning,
  Listed,
  Monitor,
  Parsed,
  ScoredSplit,
  Store,
  StoredExample,
} from "../../runs/task.js";
import { classWeights } from "../../training/class-weights.js";
import { memoryColumn, storedColumns } from "../../training/examples.js";
import { standardization } from "../../training/standardization.js";
import { counted, quoted, someOf } from "../../wording.js";
import type { MaskDetails } from "./masks/details.js";
import { IGNORED, sampled } from "./masks/mask.js";
import { MASK, storedMasks } from "./masks/stored-mask.js";
import { segmenter, segmenterSpec } from "./network.js";
import type { options as ownOptions } from "./options.js";
import { segmentationScorer, type SegmentationScores } from "./scorer.js";

type TrainingOptions = Parsed<typeof ownOptions.train> & SplitChoice;

const DECODER_WIDTH = 48;
const LOSS_STRIDE = 4;
// Small data sets need more passes than large ones to take enough steps.
const EPOCHS = { least: 10, most: 60, rowsInAll: 4500 };

function scoredSplit(
  store: Store,
  examples: StoredExample[],
  [height, width]: [number, number],
  weights?: Float32Array,
) {
  const labels = new Uint8Array(examples.length * width * height);
  const masks = storedMasks(store, examples);
  let row = 0;
  for (const mask of masks) labels.set(sampled(mask, { width, height }).labels, row++ * width * height);
  const maps = Object.entries(storedColumns(store, examples)).filter(([name]) => name !== MASK);
  const columns = { ...Object.fromEntries(maps), labels: memoryColumn(labels, examples.length) };
  const split: ScoredSplit<SegmentationScores> = {
    examples: { count: examples.length, columns },
    scorer: () => segmentationScorer(store, examples, store.contents.classes, weights),
  };
  return { split, labels };
}

// Masks are costly to draw, so a data set that holds some out itself is not cut further for a test.
function sharesFor(examples: Listed["examples"]) {
  return { validation: 0.1, test: examples.some(({ split }) => split !== "train") ? 0 : 0.2 };
}

export function check({ root, examples, classes }: Listed, options: TrainingOptions): void {
  checkSplits(root, examples, { ...sharesFor(examples), ...withoutUndefined(options) });
  if (options.classWeights) classWeights(options.classWeights, classes, []);
}

export function problem(
  store: Store<MaskDetails>,
  options: TrainingOptions,
  monitor: Monitor,
): Learning<MaskDetails, SegmentationScores> {
  const { classes, details } = store.contents;
  const { ignoreLabel } = details.options;
  if (options.ignoreLabel !== undefined && String(options.ignoreLabel) !== String(ignoreLabel)) {
    throw new InputError(
      `${store.folder} was made with ${ignoreLabel ? `--ignore-label ${ignoreLabel.join()}` : "no --ignore-label"}. Give the flag to "headstart featurize", which reads the masks.`,
    );
  }
  const { splits, fractions } = splitExamples(store, options, sharesFor(store.examples), monitor);

  const { outputs, width, height } = store.manifest.backbone!;
  const spec = segmenterSpec.parse({
    kind: "segmenter",
    maps: outputs,
    grid: [Math.ceil(height / LOSS_STRIDE), Math.ceil(width / LOSS_STRIDE)],
    width: DECODER_WIDTH,
    classes: classes.length,
  });
  const train = scoredSplit(store, splits.train, spec.grid);
  const counts = pixelCounts(store, train.labels, monitor);
  const weights = options.classWeights ? classWeights(options.classWeights, classes, counts) : temperedWeights(counts);
  const scales = Object.keys(outputs).flatMap((name) => Object.entries(standardization(store, name, splits.train)));
  return {
    labels: classes,
    network: segmenter(spec),
    constants: { ...Object.fromEntries(scales), classWeights: weights },
    splits: eachSplit(
      splits,
      (examples) =>
        (examples === splits.train
          ? train
          : scoredSplit(store, examples, spec.grid, typeof options.classWeights === "object" ? weights : undefined)
        ).split,
    ),
    derived: { ...fractions, ignoreLabel },
    details,
    defaults: {
      epochs: Math.min(EPOCHS.most, Math.max(EPOCHS.least, Math.round(EPOCHS.rowsInAll / splits.train.length))),
      batchSize: 4,
      optimizer: "adam",
      learningRate: { adam: 0.003, nesterov: 0.02, sgd: 0.2 },
      maxRateScale: 4,
      weightDecay: 0.0001,
      schedule: "cosine",
      warmup: 0.05,
      patience: 0,
    },
  };
}

function pixelCounts({ contents, folder }: Store, labels: Uint8Array, monitor: Monitor): number[] {
  const counts = contents.classes.map(() => 0);
  for (const label of labels) if (label !== IGNORED) counts[label]!++;
  const absent = contents.classes.filter((_, index) => counts[index] === 0).map(quoted);
  if (counts.length - absent.length < 2) {
    throw new InputError(
      `The training masks of ${contents.root ?? folder} show fewer than two classes: none has ${someOf(absent)}. Check that their values are the ids of classes.txt, counted from 0.`,
    );
  }
  if (absent.length > 0) {
    const message = `${counted(absent.length, "class has", "classes have")} no pixels in the training masks and cannot be learned: ${someOf(absent)}.`;
    monitor.emit({ type: "notice", code: "untrained-classes", message });
  }
  return counts;
}

/** Mean IoU counts a small class as much as a large one, but weighing them equally would paint small ones too wide. */
function temperedWeights(counts: readonly number[]): Float32Array {
  const all = counts.reduce((sum, count) => sum + count, 0);
  const raw = counts.map((count) => Math.max(count / all, 1e-4) ** -0.25);
  const mean = raw.reduce((sum, weight, index) => sum + (weight * counts[index]!) / all, 0);
  return Float32Array.from(raw, (weight) => weight / mean);
}

export function newData(store: Store<MaskDetails>, { model, split }: Evaluation, monitor: Monitor) {
  const { classes, details } = store.contents;
  if (model.labels.some((label, at) => label !== classes[at])) {
    throw new InputError(
      `The classes of ${store.folder} are not those of ${model.folder}, in the same order. Give the images and masks themselves.`,
    );
  }
  const { grid } = segmenterSpec.parse(model.network.spec);
  const listed = details.legend.classes.filter(({ id }) => Number.isFinite(id)).map(({ name }) => name);
  withUnknown(store, listed, model.labels, monitor);
  const splitOf = (examples: StoredExample[]) => {
    const scored = scoredSplit(store, examples, grid);
    // Only the loss passes over the pixels of a class that the model lacks.
    scored.labels.forEach((label, at) => label >= model.labels.length && (scored.labels[at] = IGNORED));
    return scored.split;
  };
  return { ...ofExamples(examplesToEvaluate(store, split, monitor), splitOf), labels: classes };
}
