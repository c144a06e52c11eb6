import { type Split, SPLITS } from "../../../data/dataset.js";
import { percent } from "../../../figures.js";
import { readPredictions } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import { counted, quoted, someOf } from "../../../wording.js";
import type { MaskDetails } from "../masks/details.js";
import type { ClassOverlap } from "../metrics.js";
import type { SegmentationScores } from "../scorer.js";
import { classColours, hexOf, type Overlay, overlaysOf } from "./overlays.js";

const OVERLAYS_OF_FIRST_SPLIT = 6;
const OVERLAYS_OF_OTHERS = 3;
const WEAK_IOU = 0.25;

export interface ScoredImage {
  path: string;
  pixelAccuracy: number;
  meanIoU: number;
  overlay?: Overlay | undefined;
}

export interface SegmentSections {
  /** As `#rrggbb`, in the order of the classes. */
  colours: string[];
  /** The test first. Its `images` run from the worst to the best. */
  splits: { split: Split; perClass: ClassOverlap[]; images: ScoredImage[] }[];
}

export async function report(folder: string, run: ReportedRun<MaskDetails, SegmentationScores>) {
  const { metrics, model } = run;
  const scored = new Map<string, ScoredImage[]>(SPLITS.map((split) => [split, []]));
  await readPredictions(folder, ([path = "", split = "", pixelAccuracy, meanIoU]) => {
    if (pixelAccuracy)
      scored.get(split)?.push({ path, pixelAccuracy: Number(pixelAccuracy), meanIoU: Number(meanIoU) });
  });
  const present = SPLITS.toReversed().filter((split) => metrics.splits[split]);
  const splits = present.map((split, index) => ({
    split,
    perClass: metrics.splits[split]!.perClass,
    images: worstToBest(scored.get(split)!, index === 0 ? OVERLAYS_OF_FIRST_SPLIT : OVERLAYS_OF_OTHERS),
  }));
  const shown = splits.flatMap(({ images }) => images);
  const overlays = await overlaysOf(run, new Set(shown.map(({ path }) => path)));
  for (const image of shown) image.overlay = overlays.get(image.path);

  const { split, perClass } = splits[0]!;
  const weak = perClass.filter(({ iou, pixels }) => pixels > 0 && iou! < WEAK_IOU).sort((a, b) => a.iou! - b.iou!);
  const message =
    `${counted(weak.length, "class has", "classes have")} an IoU below ${percent(WEAK_IOU)} on the ${split} split: ` +
    `${someOf(weak.map(({ label, iou }) => `${quoted(label)} (${percent(iou!)})`))}. Small or thin things gain from a larger --image-size.`;
  const colours = metrics.classes.map((_, at) => hexOf(classColours(model)[at] ?? 0));
  return {
    findings: weak.length > 0 ? [{ code: "weak-classes", message }] : [],
    sections: { colours, splits } satisfies SegmentSections,
  };
}

/** Evenly spaced by rank, so that the choice flatters no model. */
function worstToBest(images: ScoredImage[], count: number): ScoredImage[] {
  const ranked = images.toSorted((a, b) => a.pixelAccuracy - b.pixelAccuracy);
  if (ranked.length <= count) return ranked;
  return Array.from({ length: count }, (_, index) => ranked[Math.round((index * (ranked.length - 1)) / (count - 1))]!);
}
