import { SPLITS } from "../data/dataset.js";
import type { Inspection } from "../data/inspection/inspection.js";
import { whole } from "../figures.js";
import { counted, someOf } from "../wording.js";
import { formatTable } from "./text.js";

const MOST_CLASSES = 30;

export function describeInspection(inspection: Inspection): string {
  const { root, images, classes, imbalance, formats, sizes, shortcut } = inspection;
  const listed = (items: [name: string, count: number][]) =>
    someOf(items.map(([name, count]) => `${name} (${whole(count)})`));
  const overview = [
    `${root}: ${counted(images, "image")} in ${counted(classes.length, "class", "classes")}.`,
    `The largest class has ${Number(imbalance.toFixed(1))} times the images of the smallest.`,
    `Formats: ${listed(formats.map(({ format, images }) => [format, images]))}.`,
    `${counted(sizes.distinct, "size")}; commonest: ${listed(sizes.common.slice(0, 5).map(({ width, height, images }) => [`${width}×${height}`, images]))}.`,
    ...(shortcut ? [shortcut] : []),
  ];
  return [overview.join("\n"), classTable(inspection), measureTable(inspection), problems(inspection)].join("\n\n");
}

function classTable({ classes, splits, images }: Inspection): string {
  const present = SPLITS.filter((split) => splits[split] > 0);
  const rows = classes
    .toSorted((a, b) => b.images - a.images)
    .map((entry) => [entry.label, entry.images, ...present.map((split) => entry.splits[split])]);
  const hidden = rows.length - MOST_CLASSES;
  if (hidden > 1) rows.splice(MOST_CLASSES / 2, hidden, [`(${hidden} more)`]);
  return formatTable({
    header: ["class", "images", ...present],
    rows: [...rows, ["all", images, ...present.map((split) => splits[split])]],
  });
}

function measureTable({ sizes, brightness, contrast, pixelRange }: Inspection): string {
  const measures = { width: sizes.width, height: sizes.height, brightness, contrast, "pixel range": pixelRange };
  const rows = Object.entries(measures).map(([name, { min, median, max, outlierCount, outliers }]) => [
    name,
    ...[min, median, max].map(Math.round),
    outlierCount,
    outliers[0]?.path ?? "",
  ]);
  return formatTable({ header: ["measure", "min", "median", "max", "outliers", "most extreme"], rows });
}

function problems({ unreadable, duplicates, acrossSplits, conflictingLabels }: Inspection): string {
  const joined = (groups: string[][]) => groups.map((paths) => someOf(paths, 3));
  const findings = {
    "Unreadable files": unreadable.map(({ path, reason }) => `${path}: ${reason}`),
    "Groups of identical images": joined(duplicates),
    "Identical images in more than one split": joined(acrossSplits),
    "Identical images with different labels": joined(conflictingLabels),
  };
  const sections = Object.entries(findings).map(([title, items]) => {
    const more = items.length > 10 ? [`  and ${whole(items.length - 10)} more (see --json)`] : [];
    return [`${title}: ${whole(items.length)}`, ...items.slice(0, 10).map((item) => `  ${item}`), ...more].join("\n");
  });
  return sections.join("\n");
}
