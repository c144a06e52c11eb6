import { percent } from "../../figures.js";
import type { Evidence } from "../../runs/task.js";
import { meanOf } from "../../statistics/intervals.js";
import { quoted, someOf } from "../../wording.js";
import type { SegmentationScores } from "./scorer.js";

export function trivial({ perClass }: SegmentationScores) {
  const present = perClass.filter(({ pixels }) => pixels > 0).sort((a, b) => b.pixels - a.pixels);
  if (present.length < 2) return undefined;
  const share = present[0]!.pixels / present.reduce((sum, { pixels }) => sum + pixels, 0);
  const figures = { "mean IoU": share / present.length, "pixel accuracy": share };
  return { answer: `saying ${quoted(present[0]!.label)} everywhere`, figures };
}

/** Its mean is over the classes that the masks have, so that models with other classes compare. The lines of format versions 1 and 2 lack the overlaps. */
export function evidence(lines: string[][], classes: string[]): Evidence | undefined {
  if (lines.some((line) => !line[4])) return undefined;
  const overlaps = lines.map((line) => JSON.parse(line[4]!) as [shared: number, either: number, labelled: number][]);
  return {
    figure: "mean IoU",
    examples: lines.map(([path = "", , , own], row) => ({
      path,
      truth: someOf(classes.filter((_, label) => overlaps[row]![label]![2] > 0).sort(), 20),
      answer: `mean IoU ${percent(Number(own))}`,
      merit: Number(own),
    })),
    score(counts) {
      const total = (label: number, side: 0 | 1 | 2) =>
        overlaps.reduce((sum, own, row) => sum + counts[row]! * own[label]![side], 0);
      return meanOf(
        [...classes.keys()].filter((label) => total(label, 2) > 0).map((label) => total(label, 0) / total(label, 1)),
      );
    },
  };
}
