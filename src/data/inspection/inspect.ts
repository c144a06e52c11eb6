import type { Monitor } from "../../events.js";
import { usable } from "../../io/machine.js";
import type { ImageListing, LabelledImage, Skipped, Split } from "../dataset.js";
import { comparePaths } from "../folders/walk.js";
import { UnreadableImageError } from "../images/unreadable-image.js";
import { ImageReader } from "../layouts/image-reader.js";
import { listImages } from "../layouts/list-images.js";
import type { LabelOptions } from "../options.js";
import { findDuplicates } from "../splits/duplicates.js";
import { commonestFirst } from "./commonest-first.js";
import { distributionOf } from "./distribution.js";
import type { ClassSummary, Inspection } from "./inspection.js";
import { type Measurement, measureImage } from "./measure-image.js";
import { surveyImages } from "./shortcuts.js";

export type { ClassSummary, Distribution, Inspection } from "./inspection.js";

type Measured = LabelledImage & Measurement;

const SAMPLES = 8;
const COMMON_SIZES = 10;

/** Decodes every image of a data set once. It keeps a few numbers for each, and no pixels. */
export async function inspectImages(input: string, options: LabelOptions, monitor: Monitor): Promise<Inspection> {
  const listing = await listImages(input, { ...options, labelsEach: "one, as asked" }, monitor);
  const { images, unreadable } = await measureAll(listing, monitor);
  const { shortcut } = await surveyImages(listing, monitor);
  if (shortcut) monitor.emit({ type: "notice", code: "class-shortcut", message: shortcut });
  const classes = summarizeClasses(images);
  const counts = classes.map((entry) => entry.images).sort((a, b) => a - b);
  const sizes = commonestFirst(images, ({ width, height }) => `${width}x${height}`);
  const spread = (field: Exclude<keyof Measurement, "key" | "format">, scale: Parameters<typeof distributionOf>[2]) =>
    distributionOf(
      Float64Array.from(images, (image) => image[field]),
      (index) => images[index]!.path,
      scale,
    );
  const levels = (top: number) => ({ top, leastGap: () => top / 16 });
  const side = { leastGap: (median: number) => median / 2 };
  return {
    root: listing.root,
    images: images.length,
    splits: countBySplit(images),
    classes,
    imbalance: counts.length > 0 ? counts.at(-1)! / counts[0]! : 1,
    formats: commonestFirst(images, ({ format }) => format).map((group) => ({
      format: group[0]!.format,
      images: group.length,
    })),
    sizes: {
      distinct: sizes.length,
      common: sizes
        .slice(0, COMMON_SIZES)
        .map((group) => ({ width: group[0]!.width, height: group[0]!.height, images: group.length })),
      width: spread("width", side),
      height: spread("height", side),
    },
    brightness: spread("brightness", levels(256)),
    contrast: spread("contrast", levels(128)),
    // Most photos span nearly all levels, so only a much narrower range stands out.
    pixelRange: spread("pixelRange", { top: 256, leastGap: () => 64 }),
    unreadable,
    ...(shortcut && { shortcut }),
    ...findDuplicates(images),
  };
}

async function measureAll(
  listing: ImageListing,
  monitor: Monitor,
): Promise<{ images: Measured[]; unreadable: Skipped[] }> {
  const total = listing.images.length;
  const reader = new ImageReader(listing.root);
  const measured = new Array<Measured | undefined>(total).fill(undefined);
  const unreadable = [...listing.skipped];
  let [next, done, failed] = [0, 0, false];
  const work = async () => {
    while (next < total && !failed) {
      const index = next++;
      const { path, label, split } = listing.images[index]!;
      try {
        monitor.signal?.throwIfAborted();
        measured[index] = { path, label, split, ...(await measureImage(await reader.read(path))) };
      } catch (error) {
        if (!(error instanceof UnreadableImageError)) {
          failed = true;
          throw error;
        }
        unreadable.push({ path, reason: error.message });
      }
      if (++done % 64 === 0 || done === total) {
        monitor.emit({ type: "progress", stage: "scan", done, total, unit: "images" });
        // Records held in memory never wait for anything, which would keep an interrupt from being heard.
        await new Promise(setImmediate);
      }
    }
  };
  const outcomes = await Promise.allSettled(Array.from({ length: usable().cores + 2 }, work));
  await reader.close();
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  return {
    images: measured.filter((image) => image !== undefined),
    unreadable: unreadable.sort((a, b) => comparePaths(a.path, b.path)),
  };
}

function countBySplit(images: Measured[]): Record<Split, number> {
  const counts = { train: 0, validation: 0, test: 0 };
  for (const { split } of images) counts[split]++;
  return counts;
}

function summarizeClasses(images: Measured[]): ClassSummary[] {
  const summaries = commonestFirst(images, ({ label }) => label).map((members) => {
    const length = Math.min(SAMPLES, members.length);
    const samples = Array.from({ length }, (_, i) => members[Math.floor((i * members.length) / length)]!.path);
    return { label: members[0]!.label, images: members.length, splits: countBySplit(members), samples };
  });
  return summaries.sort((a, b) => (a.label < b.label ? -1 : 1));
}
