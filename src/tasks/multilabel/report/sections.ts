import { type Split, SPLITS } from "../../../data/dataset.js";
import { percent } from "../../../figures.js";
import { addThumbnails } from "../../../pages/thumbnails.js";
import { readPredictions } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import { counted, nameSome, noticesOf, quoted, someOf } from "../../../wording.js";
import type { LabelMetrics } from "../metrics.js";
import type { Thresholds } from "../options.js";
import type { MultilabelScores } from "../scorer.js";
import { parseLine } from "../scorer.js";

const MOST_MISTAKES = 24;
const WEAK_F1 = 0.5;
const FEW_EXAMPLES = 5;

interface Mistake {
  path: string;
  labels: string[];
  /** The labels that the model got wrong, each with its probability. */
  missed: [string, number][];
  added: [string, number][];
  /** How sure the model was of its worst error. */
  certainty: number;
  thumbnail?: string | undefined;
}

export interface MultilabelSplit {
  split: Split;
  perClass: LabelMetrics[];
  /** The most confident of them first. */
  mistakes: Mistake[];
  mistakeCount: number;
}

export async function report(folder: string, { metrics, data, model }: ReportedRun<Thresholds, MultilabelScores>) {
  const splits = SPLITS.toReversed().flatMap((split): MultilabelSplit[] => {
    const { perClass } = metrics.splits[split] ?? {};
    return perClass ? [{ split, perClass, mistakes: [], mistakeCount: 0 }] : [];
  });
  await readPredictions(folder, (line) => {
    const [path = "", name, truth, given] = line;
    const ofSplit = splits.find(({ split }) => split === name);
    if (!ofSplit || truth === given) return;
    const [labels, predicted, probabilities] = parseLine(line);
    const lacking = (some: string[], others: string[]) =>
      some
        .filter((label) => !others.includes(label))
        .map((label): [string, number] => [label, probabilities[metrics.classes.indexOf(label)]!]);
    const [missed, added] = [lacking(labels, predicted), lacking(predicted, labels)];
    if (missed.length + added.length === 0) return;
    const certainty = Math.max(...missed.map(([, chance]) => 1 - chance), ...added.map(([, chance]) => chance));
    ofSplit.mistakeCount++;
    ofSplit.mistakes.push({ path, labels, missed, added, certainty });
    ofSplit.mistakes.sort((a, b) => b.certainty - a.certainty).splice(MOST_MISTAKES);
  });
  await addThumbnails(
    splits.map(({ mistakes }) => mistakes),
    data.root,
    model.whiteLevel,
  );
  return { findings: findingsOf(splits[0]!), sections: { splits } };
}

function findingsOf({ split, perClass }: MultilabelSplit) {
  const absent = perClass.filter(({ examples }) => examples === 0).map(({ label }) => label);
  const weak = perClass
    .filter(({ examples, f1 }) => examples >= FEW_EXAMPLES && f1 < WEAK_F1)
    .sort((a, b) => a.f1 - b.f1)
    .map(({ label, f1 }) => `${quoted(label)} (${percent(f1)})`);
  return noticesOf({
    "weak-classes":
      weak.length > 0 &&
      `${counted(weak.length, "label has", "labels have")} an F1 below one half in the ${split} split: ${someOf(weak)}.`,
    "absent-labels":
      absent.length > 0 &&
      `No image in the ${split} split has ${nameSome(absent)}. scikit-learn's averages count such a label as 0; --metric-rules dl4j leaves it out.`,
  });
}
