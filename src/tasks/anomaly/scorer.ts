import { MAPS } from "../../backbones/tail.js";
import { rowOf } from "../../engine/model.js";
import { roundedConfidence } from "../../engine/probabilities.js";
import type { Matrix } from "../../engine/products.js";
import { BlobReader } from "../../executors/blob.js";
import { decimal } from "../../figures.js";
import { groupBy } from "../../io/group-by.js";
import { withoutUndefined } from "../../options.js";
import type { Evidence, Store, StoredExample } from "../../runs/task.js";
import { countsAt, type Decision, ratesOf } from "../../statistics/decision.js";
import { type Interval, meanOf, weightedMean } from "../../statistics/intervals.js";
import { aucOf, rankingOf, resampledRanking } from "../../statistics/ranking.js";
import type { Scorer, SplitScores } from "../../training/problem.js";
import { MASK, PixelTally } from "./masks.js";
import type { Alarm } from "./options.js";

/** Each figure is there where it can be known. The loss is the mean score. */
export interface AnomalyScores extends SplitScores {
  auroc?: number;
  pixelAuroc?: number;
  recall?: number;
  falseAlarmRate?: number;
  decision: Decision;
  /** For each kind of defect. Its AUROC is against the good images. */
  perClass: { label: string; examples: number; recall: number; interval: Interval; auroc: number | null }[];
}

export type AnomalyScorer = Scorer<AnomalyScores> & { scores: Float32Array };

/** An example that gets no prediction has the score NaN, and counts for nothing. The threshold may be settled later. */
export function anomalyScorer(store: Store, examples: StoredExample[], good: string, alarm: Alarm): AnomalyScorer {
  const [rows, columns] = store.manifest.columns[MAPS]!.shape as [number, number];
  const scores = new Float32Array(examples.length).fill(NaN);
  const pixels = examples.some(({ label }) => label !== good) ? new PixelTally(rows, columns) : undefined;
  const rankingAmong = (isCounted: (label: string) => boolean) => {
    const counted = [...examples.keys()].filter((row) => !Number.isNaN(scores[row]) && isCounted(examples[row]!.label));
    return rankingOf(
      counted.length,
      (at) => scores[counted[at]!]!,
      (at) => examples[counted[at]!]!.label !== good,
    );
  };
  return {
    scores,
    isByScore: true,
    add(places, predictions) {
      const reader = new BlobReader();
      try {
        places.forEach((row, at) => {
          scores[row] = predictions.score!.data[at] as number;
          pixels?.add(
            rowOf(predictions.map as Matrix, at),
            reader.read({ pieces: store.pieces(MASK, [examples[row]!.row]), reused: false }),
          );
        });
      } finally {
        reader.close();
      }
    },
    metrics() {
      const [{ threshold, target }, ranking] = [alarm, rankingAmong(() => true)];
      const decision = {
        label: "defective",
        threshold,
        isByScore: true,
        ...(target && { target }),
        ...ratesOf(countsAt(ranking, threshold)),
      };
      const perClass = [...groupBy(examples, ({ label }) => label)].flatMap(([label, { length }]) => {
        const own = rankingAmong((other) => other === label || other === good);
        const { recall, intervals } = ratesOf(countsAt(own, threshold));
        return label === good
          ? []
          : { label, examples: length, recall: recall!, interval: intervals.recall!, auroc: aucOf(own) };
      });
      const figures = {
        auroc: aucOf(ranking),
        pixelAuroc: pixels?.auroc,
        recall: decision.recall,
        falseAlarmRate: decision.falseAlarmRate,
      };
      // Before any prediction they are all there, for --require to check its names against.
      const known = Object.entries(figures).filter(([, value]) => ranking.examples === 0 || typeof value === "number");
      return {
        examples: examples.length,
        loss: meanOf(scores.filter((score) => !Number.isNaN(score))),
        ...Object.fromEntries(known),
        decision,
        perClass,
      };
    },
    validation: () => ({ scores: {}, merit: [] }),
    *rankings() {
      yield { label: "defective", ranking: rankingAmong(() => true), threshold: alarm.threshold };
    },
    lines: (split) =>
      examples.map(({ path, label }, row) => {
        const found = Number.isNaN(scores[row])
          ? ["", ""]
          : [roundedConfidence(scores[row]!), String(scores[row]! >= alarm.threshold)];
        return [path, split, label, String(label !== good), ...found];
      }),
  };
}

export const headline = ({ auroc, pixelAuroc, recall, falseAlarmRate }: AnomalyScores) =>
  withoutUndefined({ AUROC: auroc, "pixel AUROC": pixelAuroc, recall, "false-alarm rate": falseAlarmRate });

/** With images of one kind alone, it is the share of them that are flagged. */
export function evidence(lines: string[][]): Evidence {
  const [isDefective, isFlagged] = [3, 5].map((cell) => lines.map((line) => Number(line[cell] === "true"))) as [
    number[],
    number[],
  ];
  const examples = lines.map(([path = "", , label = "", , score], at) => ({
    ...{
      path,
      truth: isDefective[at] ? `defective: ${label}` : "good",
      answer: `${isFlagged[at] ? "flagged" : "passed"}, ${decimal(Number(score))}`,
    },
    merit: Number(isDefective[at] === isFlagged[at]),
  }));
  if (new Set(isDefective).size < 2)
    return {
      figure: isDefective[0] ? "recall" : "false-alarm rate",
      isStepwise: true,
      examples,
      score: (counts) => weightedMean(isFlagged, counts),
    };
  const rank = resampledRanking(
    lines.map((line) => Number(line[4])),
    (row) => isDefective[row] === 1,
  );
  const flags = { label: "defective", isPositive: isDefective.map(Boolean), isFlagged: isFlagged.map(Boolean) };
  return { figure: "AUROC", isStepwise: true, examples, flags, score: (counts) => aucOf(rank(counts)) ?? NaN };
}
