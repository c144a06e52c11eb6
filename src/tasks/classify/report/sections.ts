import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Split, SPLITS } from "../../../data/dataset.js";
import { type Cells, cellsOf } from "../../../io/sparse-matrix.js";
import { addHeatMaps } from "../../../pages/report-heat-maps.js";
import { thumbnailsOf } from "../../../pages/thumbnails.js";
import { type HeatMap, weightsFor } from "../../../runs/model/heat-map.js";
import { RUN_FILES } from "../../../runs/records.js";
import { readPredictions } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import type { ClassMetrics } from "../metrics.js";
import type { ClassificationScores } from "../scorer.js";
import { classifyFindings, presetAdvice } from "./findings.js";
import { type Calibration, CalibrationTally, wilsonInterval } from "./statistics.js";

const MISTAKES_OF_FIRST_SPLIT = 48;
const MISTAKES_OF_OTHERS = 24;
const SUSPECTS = 36;
const THUMBNAIL_SIDE = 160;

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
  suspects: { first: Suspect[]; doubted: number; ranked: number } | null;
  /** False for imported embeddings. */
  hasImages: boolean;
  /** Why the mistakes have no heat maps. */
  noHeatMaps?: string | undefined;
}

export async function report(
  folder: string,
  { metrics, data, model, record, isEvaluation }: ReportedRun<undefined, ClassificationScores>,
) {
  const present = SPLITS.toReversed().filter((split) => metrics.splits[split]);
  const tallies = new Map<string, SplitTally>(
    present.map((split, index) => [split, new SplitTally(index === 0 ? MISTAKES_OF_FIRST_SPLIT : MISTAKES_OF_OTHERS)]),
  );
  await readPredictions(folder, ([path = "", split = "", label = "", predicted = "", confidence]) =>
    tallies.get(split)?.add({ path, label, predicted, confidence: Number(confidence) }),
  );
  const suspects = isEvaluation ? null : await readSuspects(folder);
  const shown = [...[...tallies.values()].flatMap(({ mistakes }) => mistakes), ...(suspects?.first ?? [])];
  const paths = [...new Set(shown.map(({ path }) => path))];
  const thumbnails = await thumbnailsOf(data.root, paths, THUMBNAIL_SIDE, model.whiteLevel);
  for (const example of shown) example.thumbnail = thumbnails.get(example.path);
  const pictured = [...tallies.values()].flatMap(({ mistakes }) => mistakes).filter(({ thumbnail }) => thumbnail);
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
  const intervals = Object.entries(metrics.splits).map(
    ([split, { accuracy, examples }]) => [split, wilsonInterval(accuracy, examples)] as const,
  );
  return {
    findings: [...classifyFindings(metrics.splits, splits[0]!), ...presetAdvice(metrics.splits, record)],
    intervals: Object.fromEntries(intervals),
    sections: {
      classes: metrics.classes,
      splits,
      suspects,
      hasImages: data.root !== null,
      noHeatMaps,
    } satisfies ClassifySections,
  };
}

async function readSuspects(folder: string): Promise<ClassifySections["suspects"]> {
  if (!existsSync(join(folder, RUN_FILES.suspects))) return null;
  const found = { first: [] as Suspect[], doubted: 0, ranked: 0 };
  const add = ([path = "", label = "", predicted = "", score]: string[]) => {
    found.ranked++;
    if (predicted !== label && found.doubted++ < SUSPECTS)
      found.first.push({ path, label, predicted, confidence: Number(score) });
  };
  await readPredictions(folder, add, "suspects");
  return found;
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
    const isRight = prediction.label === prediction.predicted;
    this.calibration.add(prediction.confidence, isRight);
    if (isRight) return;
    this.mistakeCount++;
    const place = this.mistakes.findLastIndex(({ confidence }) => confidence >= prediction.confidence) + 1;
    this.mistakes.splice(place, 0, prediction);
    if (this.mistakes.length > this.#most) this.mistakes.pop();
  }
}
