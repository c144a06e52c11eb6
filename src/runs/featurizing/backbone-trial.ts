// Chooses among backbones by cross-validation on a growing sample of the training images, which clear losers leave early.
import { type Backbone, type BackboneChoice, DEPTHS, FEATURES } from "../../backbones/backbone.js";
import { shortName } from "../../backbones/short-name.js";
import type { ImageListing, LabelledImage } from "../../data/dataset.js";
import { whiteLevelOf } from "../../data/layouts/choose-white.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { readImages } from "../../data/layouts/read-images.js";
import { evenSample } from "../../data/sample.js";
import { splitRank } from "../../data/splits/assign.js";
import { groupedByPath, unitsOf } from "../../data/splits/groups.js";
import { linkCopies } from "../../data/splits/link-copies.js";
import type { SplitChoice } from "../../data/splits/stored-splits.js";
import type { Row } from "../../data/store/store-writer.js";
import { SKETCH, Sketcher } from "../../engine/neighbours/sketches.js";
import { topIndices } from "../../engine/probabilities.js";
import { withProducts } from "../../engine/products.js";
import { floatsOf } from "../../io/bytes.js";
import { groupBy } from "../../io/group-by.js";
import { sha256 } from "../../io/sha256.js";
import { meanOf } from "../../statistics/intervals.js";
import { gramOf, heldOutPredictions } from "../../training/ridge-probe.js";
import type { Featurizing } from "../task.js";
import { comparerOn } from "./copy-jobs.js";
import { embedImages } from "./embed-images.js";

const SAMPLES = [400, 640, 1100, 2000];
const LEAST_EXAMPLES = 20;
const MOST_CLASSES = 100;
const FOLDS = 4;
const DEPTH_WEIGHTS = [0.3, 1];
/** The share that a test split takes by default, and a margin for classes that round it up. */
const TEST = { usual: 0.2, margin: 0.1 };
/** A candidate is dropped where the leader makes at most this share of its errors, and leads by so many standard errors. */
const CLEAR = { share: 0.85, errors: 2.5 };

type Splitting = Pick<SplitChoice, "test" | "groupBy">;
type Sampled = LabelledImage & { key: string };

interface Candidate {
  backbone: Backbone;
  rows: Map<string, Row>;
  /** For each example of the last sample that it was tried on, from 0 to 1. */
  scores: number[];
}

/** The place of the best backbone, or of the first where nothing can be validated, with the rows that it has made. */
export async function backboneTrial(
  backbones: Backbone[],
  listing: ImageListing,
  splitting: Splitting,
  job: Featurizing,
) {
  const candidates = backbones.map((backbone): Candidate => ({ backbone, rows: new Map(), scores: [] }));
  const ordered = candidates.length > 1 ? await inTurns(listing, splitting, job) : [];
  let racing = candidates;
  for (const size of SAMPLES) {
    if (racing.length === 1 || ordered.length < LEAST_EXAMPLES) break;
    for (const candidate of racing) await embed(candidate, ordered.slice(0, size), listing, job);
    const sample = ordered.slice(0, size).filter(({ key }) => racing.every(({ rows }) => rows.has(key)));
    const folds = sample.length < LEAST_EXAMPLES ? undefined : await foldsOf(sample, racing, splitting.groupBy, job);
    if (folds) {
      for (const candidate of racing) candidate.scores = await crossValidate(candidate, sample, folds);
      const leader = bestOf(racing);
      racing = racing.filter((candidate) => !isClearlyWorse(candidate.scores, leader.scores));
    }
    if (size >= ordered.length) break;
  }
  const best = bestOf(racing);
  const results: BackboneChoice["candidates"] = candidates.map((one) => ({
    backbone: one.backbone.info.name,
    score: one.scores.length > 0 ? meanOf(one.scores) : null,
    examples: one.scores.length,
    isChosen: one === best,
  }));
  return { place: candidates.indexOf(best), rows: best.rows, results };
}

const bestOf = (candidates: Candidate[]) =>
  candidates.reduce((best, next) => (meanOf(next.scores) > meanOf(best.scores) ? next : best));

function isClearlyWorse(scores: number[], leading: number[]): boolean {
  const gaps = leading.map((score, at) => score - scores[at]!);
  const gap = meanOf(gaps);
  const error = Math.sqrt(meanOf(gaps.map((value) => (value - gap) ** 2)) / gaps.length);
  return gap > CLEAR.errors * error && 1 - meanOf(leading) <= CLEAR.share * (1 - meanOf(scores));
}

/** Training images in an order of which any start has the classes in their proportions, but a few of even the rarest. */
async function inTurns(
  { root, images }: ImageListing,
  { test = TEST.usual, groupBy: pattern }: Splitting,
  { seed, monitor }: Featurizing,
): Promise<Sampled[]> {
  // A test split that is still to be carved takes the lowest ranks of each class.
  const share =
    test === 0 || images.some(({ split }) => split === "test") ? 1 : Math.max(TEST.margin, 1 - test - TEST.margin);
  const training = groupedByPath(images, pattern)
    .filter(({ split }) => split === "train")
    .sort((a, b) => (a.path < b.path ? -1 : 1));
  const classes = evenSample(
    [...groupBy(training, ({ label }) => label).values()].filter(({ length }) => length > 2),
    MOST_CLASSES,
  );
  const wanted = SAMPLES.at(-1)! / share / classes.flat().length;
  const [reader, placed] = [new ImageReader(root), new Map<string, [place: number, image: Sampled]>()];
  try {
    for (const own of classes.length > 1 || images[0]?.values ? classes : []) {
      const ranked = [];
      for await (const { item, bytes } of readImages(evenSample(own, Math.max(FOLDS, wanted * own.length)), reader)) {
        monitor.signal?.throwIfAborted();
        const key = bytes && sha256(bytes);
        if (key)
          ranked.push({
            image: { ...item, key },
            rank: splitRank(unitsOf([{ ...item, key }])({ ...item, key }), seed),
          });
      }
      const kept = ranked.sort((a, b) => b.rank - a.rank).slice(0, Math.round(share * ranked.length));
      kept.forEach(({ image }, at) => placed.set(image.key, [at < FOLDS ? at - FOLDS : at / kept.length, image]));
    }
  } finally {
    await reader.close();
  }
  return [...placed.values()].sort((a, b) => a[0] - b[0]).map(([, image]) => image);
}

async function embed({ backbone, rows }: Candidate, sample: Sampled[], listing: ImageListing, job: Featurizing) {
  const [fresh, reader] = [sample.filter(({ key }) => !rows.has(key)), new ImageReader(listing.root)];
  const encoding = { ...backbone.info, backbone, whiteLevel: await whiteLevelOf(listing, job) };
  const progress = {
    type: "progress",
    stage: "probe",
    total: fresh.length,
    unit: "images",
    detail: shortName(backbone.info.name),
  } as const;
  let done = 0;
  try {
    for await (const { item, row } of embedImages(readImages(fresh, reader), encoding, job.executor, fresh.length)) {
      job.monitor.signal?.throwIfAborted();
      if (row) rows.set(item.key, row);
      job.monitor.emit({ ...progress, done: ++done });
    }
  } finally {
    await reader.close();
  }
}

const column = ({ rows }: Candidate, sample: Sampled[], name: string) =>
  sample.map(({ key }) => floatsOf(rows.get(key)![name]!));

/** Groups and near-copies stay in one fold. Undefined where there are too few of them. */
async function foldsOf(
  sample: Sampled[],
  candidates: Candidate[],
  groupByOption: string | undefined,
  job: Featurizing,
) {
  const classes = [...groupBy([...sample.keys()], (at) => sample[at]!.label).values()];
  const found = candidates.map((candidate) => {
    const features = column(candidate, sample, FEATURES);
    const [sketcher, sketches] = [new Sketcher(features), new Int8Array(sample.length * SKETCH)];
    features.forEach((row, at) => sketches.set(sketcher.sketch(row), at * SKETCH));
    return linkCopies(
      { sketches, members: sample.length, classes, named: [], visits: [], isCertain: () => false },
      comparerOn(job.executor),
    );
  });
  // A backbone that cannot tell these images apart takes them all for copies.
  const originals = (await Promise.all(found)).reduce((fewest, next) => (next.size < fewest.size ? next : fewest));
  const related = groupedByPath(sample, groupByOption).map((image, at) => ({
    ...image,
    copyOf: sample[originals.get(at) ?? at]!.key,
  }));
  const [units, foldOf] = [related.map(unitsOf(related)), new Map<string, number>()];
  for (const at of classes.flat()) if (!foldOf.has(units[at]!)) foldOf.set(units[at]!, foldOf.size % FOLDS);
  return foldOf.size > classes.length ? units.map((unit) => foldOf.get(unit)!) : undefined;
}

/** What a probe learns, and an example's score: the share of its labels that are right, or of its numbers' variance. */
function targetsOf(sample: Sampled[]): { targets: number[][]; scoreOf: (predicted: number[], row: number) => number } {
  if (sample[0]!.values) {
    // Ranks have no unit and no outliers. These have the variance 1, and an unknown one is in the middle.
    const ranks = sample[0]!.values.map((_, at) =>
      sample.flatMap(({ values }) => values![at] ?? []).sort((a, b) => a - b),
    );
    const rankOf = (value: number | null, at: number) =>
      value === null
        ? 0
        : Math.sqrt(3) * ((ranks[at]!.indexOf(value) + ranks[at]!.lastIndexOf(value) + 1) / ranks[at]!.length - 1);
    const targets = sample.map(({ values }) => values!.map(rankOf));
    return {
      targets,
      scoreOf: (predicted, row) => 1 - meanOf(predicted.map((value, at) => (value - targets[row]![at]!) ** 2)),
    };
  }
  const names = [...new Set(sample.flatMap(({ label, labels = [label] }) => labels))];
  const targets = sample.map(({ label, labels = [label] }) => names.map((name) => Number(labels.includes(name))));
  const hasSeveral = sample.some(({ labels }) => labels && labels.length !== 1);
  const scoreOf = (predicted: number[], row: number) =>
    hasSeveral
      ? meanOf(predicted.map((value, at) => Number(value > 0.5 === targets[row]![at]! > 0)))
      : targets[row]![topIndices(Float32Array.from(predicted), 1)[0]!]!;
  return { targets, scoreOf };
}

/** With the weight of the depths that suits the candidate. */
function crossValidate(candidate: Candidate, sample: Sampled[], folds: number[]): Promise<number[]> {
  const { targets, scoreOf } = targetsOf(sample);
  return withProducts(async (multiply) => {
    const plain = await gramOf(column(candidate, sample, FEATURES), multiply);
    const depths = candidate.backbone.info.depths && (await gramOf(column(candidate, sample, DEPTHS), multiply));
    let best: number[] = [];
    for (const weight of depths ? DEPTH_WEIGHTS : [0]) {
      const gram = { ...plain, data: plain.data.map((value, at) => value + weight ** 2 * (depths?.data[at] ?? 0)) };
      const scores = (await heldOutPredictions(gram, targets, folds, multiply)).map(scoreOf);
      if (!(meanOf(scores) <= meanOf(best))) best = scores;
    }
    return best;
  });
}
