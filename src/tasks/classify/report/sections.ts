import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Split, SPLITS } from "../../../data/dataset.js";
import { type Cells, cellsOf } from "../../../io/sparse-matrix.js";
import { addHeatMaps } from "../../../pages/report-heat-maps.js";
import { addThumbnails } from "../../../pages/thumbnails.js";
import { type HeatMap, weightsFor } from "../../../runs/model/heat-map.js";
import { RUN_FILES } from "../../../runs/records.js";
import { readPredictions } from "../../../runs/results.js";
import type { Finding, ReportedRun } from "../../../runs/task.js";
import { counted } from "../../../wording.js";
import type { ClassMetrics } from "../metrics.js";
import type { OperatingPoint } from "../options.js";
import type { ClassificationScores } from "../scorer.js";
import { type Calibration, CalibrationTally } from "./calibration-bins.js";
import { classifyFindings, presetAdvice } from "./findings.js";

const MISTAKES_OF_FIRST_SPLIT = 48;
const MISTAKES_OF_OTHERS = 24;
const SUSPECTS = 36;
/** The doubt from which a label goes on the first screen. A model that often errs must doubt more. */
const DOUBT = { usual: 0.8, ofWeakModel: 0.99, weakFrom: 0.25 };
const ON_FIRST_SCREEN = 6;

export interface Mistake {
  path: string;
  label: string;
  predicted: string;
  confidence: number;
  thumbnail?: string | undefined;
  heatMap?: HeatMap | undefined;
}

/** `predicted` is the suggested class, and `confidence` the probability that the label was not given. */
type Suspect = Mistake;

export interface ClassifySplit {
  split: Split;
  perClass: ClassMetrics[];
  confusion: Cells;
  calibration: Calibration;
  /** The most confident of them first. */
  mistakes: Mistake[];
  mistakeCount: number;
}

export interface ClassifySections {
  classes: string[];
  /** The test first. */
  splits: ClassifySplit[];
  /** The most doubtful training and validation labels. Null where none were ranked. */
  suspects: { first: Suspect[]; doubted: number; ranked: number; likelyWrong: number } | null;
  /** How many training and validation labels no model has judged, and why. */
  unchecked: { count: number; reason: string } | undefined;
  /** False for imported embeddings. */
  hasImages: boolean;
  /** The class that is flagged at a threshold, by which the mistakes then go. */
  positive?: string | undefined;
  /** Why the mistakes have no heat maps. */
  noHeatMaps?: string | undefined;
}

export async function report(
  folder: string,
  { metrics, data, model, record, isEvaluation }: ReportedRun<OperatingPoint, ClassificationScores>,
) {
  const present = SPLITS.toReversed().filter((split) => metrics.splits[split]);
  const tallies = new Map<string, SplitTally>(
    present.map((split, index) => [split, new SplitTally(index === 0 ? MISTAKES_OF_FIRST_SPLIT : MISTAKES_OF_OTHERS)]),
  );
  const positive = model.details?.positive;
  await readPredictions(
    folder,
    ([path = "", split = "", label = "", predicted = "", confidence, probability, flagged]) => {
      const likeliest = { path, label, predicted, confidence: Number(confidence) };
      tallies.get(split)?.calibration.add(likeliest.confidence, label === predicted);
      if (positive === undefined || (flagged === "true") === (predicted === positive))
        return tallies.get(split)?.add(likeliest);
      // What ships is the threshold's answer.
      const other = model.labels.length === 2 ? model.labels.find((name) => name !== positive)! : `not ${positive}`;
      const decided =
        flagged === "true"
          ? { predicted: positive, confidence: Number(probability) }
          : { predicted: other, confidence: 1 - Number(probability) };
      if (flagged === "true" || label === positive) tallies.get(split)?.add({ path, label, ...decided });
    },
  );
  const suspects = isEvaluation ? null : await readSuspects(folder);
  await addThumbnails(
    [...[...tallies.values()].map(({ mistakes }) => mistakes), suspects?.first ?? []],
    data.root,
    model.whiteLevel,
  );
  const unranked =
    (metrics.splits.train?.examples ?? 0) + (metrics.splits.validation?.examples ?? 0) - (suspects?.ranked ?? 0);
  const reason = metrics.search
    ? "no other example could teach their class"
    : "that takes the search, which needs a head, a validation split, 20 examples, and no --no-search";
  const pictured = [...tallies.values()]
    .flatMap(({ mistakes }) => mistakes)
    .filter(({ thumbnail, predicted }) => thumbnail && model.labels.includes(predicted));
  const weightsOf = ({ predicted }: Mistake) => weightsFor(model.labels, predicted, { compete: true });
  const noHeatMaps = await addHeatMaps(pictured, weightsOf, model, data.root!);

  const splits = present.map((split): ClassifySplit => {
    const scores = metrics.splits[split]!;
    const { calibration, mistakes, mistakeCount } = tallies.get(split)!;
    return {
      split,
      perClass: scores.perClass,
      // Format version 1 has only the dense matrix.
      confusion: scores.confusionCells ?? cellsOf(scores.confusion),
      calibration: calibration.finish(),
      mistakes,
      mistakeCount,
    };
  });
  return {
    findings: [
      ...wrongLabels(suspects),
      ...classifyFindings(metrics.splits, splits[0]!),
      ...presetAdvice(metrics.splits, record),
    ],
    sections: {
      classes: metrics.classes,
      splits,
      suspects,
      unchecked: unranked > 0 && !isEvaluation ? { count: unranked, reason } : undefined,
      hasImages: data.root !== null,
      noHeatMaps,
      positive,
    } satisfies ClassifySections,
  };
}

function wrongLabels(suspects: ClassifySections["suspects"]): Finding[] {
  if (!suspects?.likelyWrong) return [];
  const { first, likelyWrong } = suspects;
  const shown = first.slice(0, Math.min(ON_FIRST_SCREEN, likelyWrong));
  const message = `${counted(likelyWrong, "label")} may be wrong: a model that had not trained on the image clearly disagreed.${likelyWrong > shown.length ? ` These ${shown.length} are the likeliest.` : ""} See Suspect labels.`;
  const pictures = shown.map(({ path, label, predicted, thumbnail }) => ({
    path,
    thumbnail,
    caption: `${label}, or ${predicted}?`,
  }));
  return [{ code: "likely-wrong-labels", message, pictures }];
}

async function readSuspects(folder: string): Promise<ClassifySections["suspects"]> {
  if (!existsSync(join(folder, RUN_FILES.suspects))) return null;
  const found = { first: [] as Suspect[], doubted: 0, ranked: 0 };
  const doubts: number[] = [];
  const add = ([path = "", label = "", predicted = "", score]: string[]) => {
    found.ranked++;
    if (predicted !== label) doubts.push(Number(score));
    if (predicted !== label && found.doubted++ < SUSPECTS)
      found.first.push({ path, label, predicted, confidence: Number(score) });
  };
  await readPredictions(folder, add, "suspects");
  const least = found.doubted > DOUBT.weakFrom * found.ranked ? DOUBT.ofWeakModel : DOUBT.usual;
  return { ...found, likelyWrong: doubts.filter((doubt) => doubt >= least).length };
}

class SplitTally {
  readonly calibration = new CalibrationTally();
  readonly mistakes: Mistake[] = [];
  mistakeCount = 0;
  readonly #most: number;

  constructor(most: number) {
    this.#most = most;
  }

  add(prediction: Mistake): void {
    if (prediction.label === prediction.predicted) return;
    this.mistakeCount++;
    const place = this.mistakes.findLastIndex(({ confidence }) => confidence >= prediction.confidence) + 1;
    this.mistakes.splice(place, 0, prediction);
    if (this.mistakes.length > this.#most) this.mistakes.pop();
  }
}
