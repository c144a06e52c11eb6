// Puts the scaling of a backbone's pixels to the test, where no file states it.
import { type Backbone, FEATURES } from "../../backbones/backbone.js";
import type { BackboneHints } from "../../backbones/load.js";
import type { ImageListing, LabelledImage } from "../../data/dataset.js";
import { whiteLevelOf } from "../../data/layouts/choose-white.js";
import { trainingSample } from "../../data/layouts/read-images.js";
import { evenSample } from "../../data/sample.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { Nearest } from "../../engine/neighbours/exact.js";
import { withProducts } from "../../engine/products.js";
import { floatsOf } from "../../io/bytes.js";
import { meanOf } from "../../statistics/intervals.js";
import { averagePrecisionOf, rankingOf } from "../../statistics/ranking.js";
import type { Featurizing } from "../task.js";
import { embedImages, type Passing } from "./embed-images.js";

const CANDIDATES = ["tf", "torch", "unit", "raw", "caffe"];
const SAMPLE = { least: 20, most: 160, classes: 20 };
/** By how much average precision must beat the guess's, outright and in standard errors. */
const CLEAR = { gain: 0.03, errors: 3 };

export function scalingTrial(listing: ImageListing, job: Featurizing): BackboneHints["trial"] {
  return async (guess, prepare) => {
    const classes = classesOf(listing.images);
    const sample = await trainingSample(listing.root, classes, Math.floor(SAMPLE.most / classes.length), job.seed);
    if (classes.length < 2 || sample.length < SAMPLE.least) return undefined;
    const whiteLevel = await whiteLevelOf(listing, job);
    const names = [...new Set([guess, ...CANDIDATES])];
    const results: number[][] = [];
    for (const name of names) {
      job.monitor.emit({
        type: "progress",
        stage: "probe",
        done: results.length,
        total: names.length,
        unit: "scalings",
      });
      results.push(await precisionsOf(await embedded(sample, { ...prepare(name), whiteLevel }, job)));
    }
    job.monitor.emit({ type: "progress", stage: "probe", done: names.length, total: names.length, unit: "scalings" });
    const means = results.map(meanOf);
    const best = means.indexOf(Math.max(...means));
    if (best <= 0) return undefined;
    const gains = results[best]!.map((value, at) => value - results[0]![at]!);
    const gain = meanOf(gains);
    const error = Math.sqrt(meanOf(gains.map((value) => (value - gain) ** 2)) / gains.length);
    if (!(gain >= Math.max(CLEAR.gain, CLEAR.errors * error))) return undefined;
    const figures = `${means[best]!.toFixed(2)} against ${means[0]!.toFixed(2)} in average precision`;
    return {
      preprocess: names[best]!,
      reason: `it told the classes of ${gains.length} training images apart clearly better than "${guess}" (${figures})`,
    };
  };
}

function classesOf(images: readonly LabelledImage[]): LabelledImage[][] {
  const byLabel = new Map<string, LabelledImage[]>();
  for (const image of images) {
    if (image.split === "train" && !byLabel.get(image.label)?.push(image)) byLabel.set(image.label, [image]);
  }
  return evenSample(
    [...byLabel.values()].filter(({ length }) => length > 2),
    SAMPLE.classes,
  );
}

async function embedded(
  sample: Passing<LabelledImage>[],
  { whiteLevel, ...backbone }: Backbone & { whiteLevel: number | undefined },
  job: Featurizing,
) {
  const rows: { label: string; values: Float32Array }[] = [];
  const images = sample.map((image) => ({ ...image }));
  for await (const { item, row } of embedImages(images, { ...backbone.info, backbone, whiteLevel }, job.executor)) {
    if (row) rows.push({ label: item.label, values: floatsOf(row[FEATURES]!) });
  }
  return rows;
}

/** For each row, the average precision of finding its class among the others, by the cosine of centred features. */
async function precisionsOf(rows: { label: string; values: Float32Array }[]): Promise<number[]> {
  if (rows.length === 0) return [];
  const centre = rows[0]!.values.map((_, at) => meanOf(rows.map(({ values }) => values[at]!)));
  const centred = floatTensor(
    Float32Array.from(rows.flatMap(({ values }) => [...values.map((value, at) => value - centre[at]!)])),
    [rows.length, centre.length],
  );
  const isBarred = (query: number, row: number) => query === row;
  const { found } = await withProducts((multiply) =>
    new Nearest(centred, rows.length).among(centred, multiply, { isBarred }),
  );
  // Equal cosines share a rank, so that features that are all equal cannot gain from the order of the sample.
  return found.map((others, query) =>
    averagePrecisionOf(
      rankingOf(
        others.length,
        (at) => others[at]!.similarity,
        (at) => rows[others[at]!.row]!.label === rows[query]!.label,
      ),
    ),
  );
}
