import { commonestFirst } from "../../data/inspection/commonest-first.js";
import { roundedConfidence } from "../../engine/probabilities.js";
import { decisionOf } from "../../runs/operating-point.js";
import type { StoredExample } from "../../runs/task.js";
import { type Counts, countsAt } from "../../statistics/decision.js";
import type { MetricRules, Scorer, SplitScores } from "../../training/problem.js";
import { labelMetrics, type Outcomes, rankingFor, UNSURE } from "./metrics.js";
import type { Thresholds } from "./options.js";

export type MultilabelScores = SplitScores &
  ReturnType<typeof labelMetrics> & {
    /** The share of the images that have the commonest set of labels. */
    commonestShare?: number;
  };

/** The labels whose probability reaches their threshold. */
export const labelsGiven = (probabilities: Float32Array, labels: readonly string[], { thresholds }: Thresholds) =>
  labels.filter((_, index) => probabilities[index]! >= thresholds[index]!);

/** `chosen` is read when scores are asked for, so its thresholds may be settled after the predictions have come. */
export function multilabelScorer(
  examples: readonly StoredExample[],
  { labels, truth }: Omit<Outcomes, "probabilities">,
  chosen: Thresholds,
  hasUnsure = false,
): Scorer<MultilabelScores> & { outcomes: Outcomes } {
  const [width, known] = [labels.length, chosen.thresholds.length];
  const probabilities = new Float32Array(truth.length);
  const losses = new Float32Array(examples.length);
  const outcomes = { labels, truth, probabilities };
  // A label that the model lacks has the probability 0, and is never given.
  const thresholds = () => labels.map((_, label) => chosen.thresholds[label] ?? 1);
  const decision = () => {
    const places = [...labels.keys()].filter((label) => (chosen.positive ?? labels[label]) === labels[label]);
    const counts = places.map((label) => countsAt(rankingFor(outcomes, label), chosen.thresholds[label] ?? 1));
    const total = (name: keyof Counts) => counts.reduce((sum, own) => sum + own[name], 0);
    const threshold = chosen.positive === undefined ? undefined : chosen.thresholds[places[0]!];
    return decisionOf(chosen, threshold, {
      examples: total("examples"),
      positives: total("positives"),
      flagged: total("flagged"),
      caught: total("caught"),
    });
  };
  const metrics = (rules: MetricRules) => ({
    examples: examples.length,
    loss: losses.reduce((sum, loss) => sum + loss, 0) / examples.length,
    ...labelMetrics(outcomes, thresholds(), rules),
  });
  return {
    outcomes,
    ...(hasUnsure && { moreColumns: ["unsure"] }),
    metrics: (rules) => ({
      ...metrics(rules),
      commonestShare:
        commonestFirst([...examples], (example) => JSON.stringify(example.labels))[0]!.length / examples.length,
      ...((chosen.positive ?? chosen.target) !== undefined && { decision: decision() }),
    }),
    *rankings() {
      for (const [place, threshold] of chosen.thresholds.entries())
        yield { label: labels[place]!, ranking: rankingFor(outcomes, place), threshold };
    },
    add(rows, predictions) {
      const given = predictions.probabilities!.data as Float32Array;
      rows.forEach((row, at) => {
        probabilities.set(given.subarray(at * known, (at + 1) * known), row * width);
        losses[row] = predictions.loss!.data[at] as number;
      });
    },
    validation() {
      const { loss, meanAveragePrecision, f1 } = metrics("sklearn");
      // The Brier score needs no thresholds, and is steadier than a ranking on a small split.
      const brier =
        probabilities.reduce(
          (sum, probability, cell) => sum + (truth[cell] === UNSURE ? 0 : (probability - truth[cell]!) ** 2),
          0,
        ) / truth.length;
      return { scores: { loss, meanAveragePrecision, f1, brier }, merit: [-brier] };
    },
    lines: (split) =>
      examples.map(({ path, labels: own, unsure = [] }, row) => {
        const ofRow = probabilities.subarray(row * width, (row + 1) * width);
        const lists = [
          own,
          labelsGiven(ofRow, labels, chosen),
          Array.from(ofRow, roundedConfidence),
          ...(hasUnsure ? [unsure] : []),
        ];
        return [path, split, ...lists.map((list) => JSON.stringify(list))];
      }),
  };
}

/** A line of predictions.csv. What was predicted for a label that is unsure is neither right nor wrong, and is left out. */
export function parseLine([, , ...lists]: string[]): [
  truth: string[],
  predicted: string[],
  probabilities: number[],
  unsure: string[],
] {
  const [truth, predicted, probabilities, unsure = []] = lists.map((list) => JSON.parse(list) as unknown) as ReturnType<
    typeof parseLine
  >;
  return [truth, predicted.filter((label) => !unsure.includes(label)), probabilities, unsure];
}
