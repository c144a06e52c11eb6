import type { Evidence } from "../../runs/task.js";
import { meanOf } from "../../statistics/intervals.js";
import { averagePrecisionOf, resampledRanking } from "../../statistics/ranking.js";
import type { MultilabelScores } from "./scorer.js";
import { parseLine } from "./scorer.js";

/** Each figure is that of the one set of labels which suits it best. */
export function trivial({ perClass, examples, commonestShare }: MultilabelScores) {
  const mAP = meanOf(perClass.map((entry) => entry.examples / examples));
  if (commonestShare === 1) return undefined;
  return {
    answer: "giving every image the same labels",
    figures: { mAP, ...(commonestShare && { "subset accuracy": commonestShare }) },
  };
}

/** Its mAP is over the labels that the examples have, so that models with other labels compare. */
export function evidence(lines: string[][], classes: string[]): Evidence {
  const rows = lines.map(parseLine);
  const rankings = classes.map((label, place) => {
    const rank = resampledRanking(
      rows.map(([, , probabilities]) => probabilities[place]!),
      (row) => rows[row]![0].includes(label),
    );
    const isKnown = Uint8Array.from(rows, ([, , , unsure]) => Number(!unsure.includes(label)));
    return isKnown.includes(0)
      ? (counts: Uint32Array) => rank(counts.map((count, row) => count * isKnown[row]!))
      : rank;
  });
  const named = (labels: string[]) => labels.join(", ") || "nothing";
  return {
    figure: "mAP",
    isStepwise: true,
    examples: rows.map(([truth, given], row) => ({
      path: lines[row]![0]!,
      truth: named(truth),
      answer: named(given),
      merit: -(truth.length + given.length - 2 * truth.filter((label) => given.includes(label)).length),
    })),
    score: (counts) =>
      meanOf(
        rankings
          .map((rank) => rank(counts))
          .filter(({ positives }) => positives > 0)
          .map(averagePrecisionOf),
      ),
  };
}
