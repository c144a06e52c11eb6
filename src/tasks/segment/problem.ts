import { IGNORED, sampled } from "../../datasets/masks/mask.js";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import type { SegmenterSpec } from "../../networks/segmenter.js";
import type { SettingOptions } from "../../options/groups.js";
import type { StoredExample } from "../../store/manifest.js";
import type { Store } from "../../store/store.js";
import { memoryColumn } from "../../training/examples.js";
import { counted, quoted, someOf } from "../../wording.js";
import { classWeights } from "../classify/class-weights.js";
import { refuseForeignOptions } from "../foreign-options.js";
import { standardization } from "../standardization.js";
import { examplesToEvaluate, splitExamples, storedColumns } from "../stored-examples.js";
import type { Problem, ScoredSplit, Task } from "../task.js";
import type { MaskDetails } from "./mask-set.js";
import { segmentationScorer, type SegmentationScores } from "./scorer.js";
import { MASK, storedMasks } from "./stored-mask.js";

const DECODER_WIDTH = 48;
const LOSS_STRIDE = 4;
// Small data sets need more passes than large ones to take enough steps.
const EPOCHS = { least: 10, most: 60, rowsInAll: 4500 };

function scoredSplit(store: Store, examples: StoredExample[], { grid: [height, width] }: SegmenterSpec) {
  const labels = new Uint8Array(examples.length * width * height);
  let row = 0;
  for (const mask of storedMasks(
    store,
    examples.map((example) => example.row),
  )) {
    labels.set(sampled(mask, { width, height }).labels, row++ * width * height);
  }
  const maps = Object.entries(storedColumns(store, examples)).filter(([name]) => name !== MASK);
  const columns = { ...Object.fromEntries(maps), labels: memoryColumn(labels, examples.length) };
  const split: ScoredSplit<SegmentationScores> = {
    examples: { count: examples.length, columns },
    scorer: () => segmentationScorer(store, examples, store.contents.classes),
  };
  return { split, labels };
}

export function problem(store: Store, options: SettingOptions, monitor: Monitor): Problem<SegmentationScores> {
  refuseForeignOptions("--task segment", options);
  const { classes } = store.contents;
  const details = store.contents.details as MaskDetails;
  const { ignoreLabel } = details.options;
  if (options.ignoreLabel !== undefined && String(options.ignoreLabel) !== String(ignoreLabel)) {
    throw new InputError(
      `${store.folder} was made with ${ignoreLabel ? `--ignore-label ${ignoreLabel.join()}` : "no --ignore-label"}. Give the flag to "headstart featurize", which reads the masks.`,
    );
  }
  // Masks are costly to draw, so a data set that holds some out itself is not cut further for a test.
  const holdsSomeOut = store.examples.some(({ split }) => split !== "train");
  const { splits, fractions } = splitExamples(
    store,
    options,
    { validation: 0.1, test: holdsSomeOut ? 0 : 0.2 },
    monitor,
  );

  const { outputs, width, height } = store.manifest.backbone!;
  const network: SegmenterSpec = {
    kind: "segmenter",
    maps: outputs as unknown as SegmenterSpec["maps"],
    grid: [Math.ceil(height / LOSS_STRIDE), Math.ceil(width / LOSS_STRIDE)],
    width: DECODER_WIDTH,
    classes: classes.length,
  };
  const train = scoredSplit(store, splits.train, network);
  const heldOut = (["validation", "test"] as const)
    .filter((split) => splits[split].length > 0)
    .map((split) => [split, scoredSplit(store, splits[split], network).split] as const);
  const counts = pixelCounts(store, train.labels, monitor);
  const weights = options.classWeights ? classWeights(options.classWeights, classes, counts) : temperedWeights(counts);
  const scales = Object.keys(outputs).flatMap((name) => Object.entries(standardization(store, name, splits.train)));
  return {
    labels: classes,
    network,
    constants: { ...Object.fromEntries(scales), classWeights: weights },
    splits: { train: train.split, ...Object.fromEntries(heldOut) },
    resolved: { task: "segment", ...fractions, ignoreLabel },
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

export const newData: Task<SegmentationScores>["newData"] = (store, model, split, monitor) => {
  if (JSON.stringify(store.contents.classes) !== JSON.stringify(model.labels)) {
    throw new InputError(
      `The classes of ${store.folder} are not those of ${model.folder}, in the same order. Give the images and masks themselves.`,
    );
  }
  return scoredSplit(store, examplesToEvaluate(store, split, monitor), model.network as SegmenterSpec).split;
};
