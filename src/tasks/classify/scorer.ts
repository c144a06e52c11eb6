import { roundedConfidence } from "../../engine/probabilities.js";
import { addLazyMatrix } from "../../io/json-text.js";
import { rowsOf } from "../../io/sparse-matrix.js";
import { omit } from "../../options.js";
import { decisionOf } from "../../runs/operating-point.js";
import type { StoredExample } from "../../runs/task.js";
import { classIntervals, countsAt } from "../../statistics/decision.js";
import { type Interval, meanOf } from "../../statistics/intervals.js";
import { aucOf, rankingOf } from "../../statistics/ranking.js";
import type { MetricRules, Scorer, SplitScores } from "../../training/problem.js";
import type { ClassMetrics } from "./metrics.js";
import { confusionMetrics, type ConfusionMetrics, countPairs } from "./metrics.js";
import { digest } from "./networks/softmax.js";
import type { OperatingPoint } from "./options.js";

export interface ClassificationScores extends SplitScores, ConfusionMetrics {
  /** The share of examples whose class is among the five most probable. */
  top5: number;
  /** The area under the ROC curve: the mean of each class's against the rest. Absent for a split that is too large. */
  auc?: number | null;
  perClass: (ClassMetrics & { auc?: number | null; intervals: Record<"precision" | "recall", Interval | null> })[];
  /** `confusion[truth][predicted]`. It is absent beyond 3,741 classes with three splits: use `confusionCells` there. */
  confusion: number[][];
}

// Over all splits. At two characters a cell, that is 84 MB of metrics.json.
const MOST_DENSE_CELLS = 42e6;

const MOST_PROBABILITIES = 2 ** 22;
/** Of a class that the model lacks: that of a probability of 0, as scikit-learn clips it in float32. */
const UNKNOWN_LOSS = 23 * Math.LN2;

export interface Scoring {
  classes: readonly string[];
  /** How many of them the model knows. By default, all. */
  known?: number;
  weights?: Float32Array | undefined;
  /** It is read when scores are asked for, so its threshold may be settled after the predictions have come. */
  point?: OperatingPoint;
}

export function classificationScorer(
  examples: readonly StoredExample[],
  truth: Int32Array,
  { classes, known = classes.length, weights, point: given }: Scoring,
  isBrief = false,
): Scorer<ClassificationScores> {
  const point = isBrief ? undefined : given;
  const positive = point ? classes.indexOf(point.positive) : -1;
  // The classes whose probabilities are kept, to rank the examples by.
  const isWhole = !isBrief && truth.length * known <= MOST_PROBABILITIES;
  const ranked = isWhole ? [...classes.keys()].slice(0, known) : point ? [positive] : [];
  const kept = new Map(ranked.map((label) => [label, new Float32Array(truth.length)]));
  const rankingFor = (label: number) =>
    rankingOf(
      truth.length,
      (row) => kept.get(label)![row]!,
      (row) => truth[row] === label,
    );
  const column = () => new Float64Array(truth.length);
  const found = { predicted: column(), confidence: column(), inTopFive: column(), brier: column(), loss: column() };
  const { predicted, confidence } = found;
  const mean = (values: Float64Array) => values.reduce((sum, value) => sum + value, 0) / truth.length;
  const sparseMetrics = (rules: MetricRules) => {
    const cells = countPairs(truth, predicted, classes.length);
    const { accuracy, precision, recall, f1, ...detail } = confusionMetrics(cells, classes, rules);
    const loss = mean(found.loss.map((value, row) => (truth[row]! < known ? value : UNKNOWN_LOSS)));
    const scores = { loss, accuracy, precision, recall, f1 };
    return { examples: truth.length, ...scores, top5: mean(found.inTopFive), ...detail };
  };
  return {
    needsWhole: kept.size > 0,
    moreColumns: point ? ["probability", "flagged"] : [],
    add(rows, given) {
      const label = { data: Int32Array.from(rows, (row) => truth[row]!) };
      const predictions: typeof given = kept.size > 0 ? { ...given, ...digest(given, { label }) } : given;
      for (const [place, values] of kept)
        rows.forEach((row, at) => (values[row] = given.probabilities!.data[at * known + place] as number));
      for (const [name, values] of Object.entries(found)) {
        rows.forEach((row, index) => (values[row] = predictions[name]!.data[index] as number));
      }
    },
    metrics(rules, splits) {
      const sparse = sparseMetrics(rules);
      const perClass = sparse.perClass.map((entry, label) => ({
        ...entry,
        ...(isWhole && { auc: label < known ? aucOf(rankingFor(label)) : 0.5 }),
        intervals: classIntervals(entry),
      }));
      // Of two classes, either's curve is the other's.
      const areas = (perClass.length === 2 ? [perClass[positive] ?? perClass[1]!] : perClass).flatMap(
        ({ auc }) => auc ?? [],
      );
      const metrics = {
        ...omit({ perClass: true, confusionCells: true }, sparse),
        ...(isWhole && { auc: areas.length > 0 ? meanOf(areas) : null }),
        ...(point && { decision: decisionOf(point, point.threshold, countsAt(rankingFor(positive), point.threshold)) }),
        perClass,
        confusionCells: sparse.confusionCells,
      };
      const rows = () => rowsOf(metrics.confusionCells, classes.length);
      if (splits * classes.length ** 2 <= MOST_DENSE_CELLS) addLazyMatrix(metrics, "confusion", rows);
      return metrics as ClassificationScores;
    },
    validation() {
      const { loss, accuracy, precision, recall, f1 } = sparseMetrics("sklearn");
      // On a small split, accuracy picks a half-trained model for one lucky example, and the loss is ruled by a few
      // confident mistakes. The Brier score is smooth and bounded. It weighs the classes as training does.
      const weightOf = (row: number) => weights?.[truth[row]!] ?? 1;
      const brier =
        mean(found.brier.map((value, row) => value * weightOf(row))) /
        (mean(column().map((_, row) => weightOf(row))) || 1);
      return { scores: { loss, accuracy, precision, recall, f1, brier }, merit: [-brier] };
    },
    *rankings() {
      for (const label of ranked)
        yield {
          label: classes[label]!,
          ranking: rankingFor(label),
          threshold: label === positive ? point!.threshold : undefined,
        };
    },
    labelIssues: () =>
      examples.map((example, row) => ({ example, suggested: classes[predicted[row]!]!, loss: found.loss[row]! })),
    *lines(split) {
      for (const [row, { path }] of examples.entries()) {
        const probability = kept.get(positive)?.[row];
        const more = point ? [roundedConfidence(probability!), String(probability! >= point.threshold)] : [];
        yield [
          path,
          split,
          classes[truth[row]!]!,
          classes[predicted[row]!]!,
          roundedConfidence(confidence[row]!),
          ...more,
        ];
      }
    },
  };
}
