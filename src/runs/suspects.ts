import { roundedConfidence } from "../engine/probabilities.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { csvLine, linesOf, type CsvRow } from "../io/csv.js";
import type { LabelIssue } from "../training/problem.js";

/** Writes `suspects.csv`, the most doubtful label first. A score is the probability that was not given to the label. */
export async function writeSuspects(path: string, labelIssues: readonly LabelIssue[]): Promise<void> {
  if (labelIssues.length === 0) return;
  const rows = labelIssues
    .toSorted((a, b) => b.loss - a.loss)
    .map(({ example, suggested, loss }): CsvRow => [
      example.path,
      example.label,
      suggested,
      roundedConfidence(-Math.expm1(-loss)),
    ]);
  await writeFileAtomic(path, linesOf([["path", "label", "suggested", "score"], ...rows], csvLine));
}
