import { basename, resolve } from "node:path";
import type { Notice } from "../events.js";
import type { Compared, Comparison } from "../runs/compare-runs.js";
import type { Paired } from "../runs/paired.js";
import type { Task } from "../runs/task.js";
import type { Decision } from "../statistics/decision.js";
import { htmlPage } from "./html.js";
import { verdictInWords } from "./score-wording.js";
import { addThumbnails } from "./thumbnails.js";

const MOST_SHOWN = 36;

export interface ComparisonView {
  names: string[];
  verdict: Comparison["verdict"];
  sentences: string[];
  notices: Notice[];
  hasImages: boolean;
  /** For each run: its figures, and the examples on which it did better, the clearest first. */
  sides: {
    figures: Record<string, number>;
    decision: Decision | undefined;
    wins: number;
    first: { path: string; truth: string; answers: string[]; thumbnail?: string | undefined }[];
  }[];
}

export function comparisonInWords({ onSharedClasses, ...all }: Comparison, names: string[]): string[] {
  return [
    ...Object.values<Paired>(all.decision ?? {}).map(
      (rate) => `At each one's threshold: ${verdictInWords(rate, names)}`,
    ),
    `${all.decision ? "Whatever the thresholds: " : ""}${verdictInWords(all, names)}`,
    ...(onSharedClasses ? [`Without the classes that one lacks: ${verdictInWords(onSharedClasses, names)}`] : []),
  ];
}

export async function comparisonPage(
  folders: string[],
  task: Task,
  { comparison, sides, rows }: Compared,
  notices: Notice[],
) {
  const short = folders.map((folder) => basename(resolve(folder)));
  const names = short[0] === short[1] ? folders : short;
  const pairs = rows.map((pair) => pair.map((row, side) => sides[side]!.tested.evidence.examples[row]!));
  const views = sides.map(({ scores }, side): ComparisonView["sides"][number] => {
    const leadOf = (pair: (typeof pairs)[number]) => pair[side]!.merit - pair[1 - side]!.merit;
    const won = pairs.filter((pair) => leadOf(pair) > 0).sort((a, b) => leadOf(b) - leadOf(a));
    const first = won
      .slice(0, MOST_SHOWN)
      .map((pair) => ({ path: pair[0]!.path, truth: pair[0]!.truth, answers: pair.map(({ answer }) => answer) }));
    // A table's own figures are on other periods, and in each model's scale.
    const figures = task.readsTables ? { [comparison.figure]: comparison.scores[side]! } : task.headline(scores);
    return { figures, decision: scores.decision, wins: won.length, first };
  });
  await addThumbnails(
    views.map(({ first }) => first),
    sides[1].root,
    sides[1].whiteLevel,
  );
  const sentences = comparisonInWords(comparison, names);
  const view: ComparisonView = {
    names,
    verdict: comparison.verdict,
    sentences,
    notices,
    sides: views,
    hasImages: sides[1].root !== null,
  };
  return htmlPage(`${names[1]} against ${names[0]}`, sentences, { kind: "comparison", view });
}
