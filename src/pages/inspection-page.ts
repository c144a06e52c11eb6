import { basename } from "node:path";
import type { Inspection } from "../data/inspection/inspection.js";
import type { Notice } from "../events.js";
import { counted, noticesOf, quoted, someOf } from "../wording.js";
import { htmlPage } from "./html.js";
import { thumbnailsOf } from "./thumbnails.js";

const MOST_SAMPLES = 520;
const OUTLIERS_SHOWN = 6;
const MOST_LISTED = 500;
const THUMBNAIL_SIDE = 112;
const IMBALANCE = 10;
const TINY_CLASS = 10;

type Listed = "duplicates" | "acrossSplits" | "conflictingLabels" | "unreadable";

export interface InspectionView {
  title: string;
  /** With its long lists cut short; `counts` has their full lengths. */
  inspection: Inspection;
  counts: Record<Listed, number>;
  findings: Notice[];
  thumbnails: [path: string, url: string][];
}

export async function inspectionPage(inspection: Inspection): Promise<string> {
  const { root, sizes, duplicates, acrossSplits, conflictingLabels, unreadable } = inspection;
  const perClass = Math.max(1, Math.floor(MOST_SAMPLES / inspection.classes.length));
  const classes = inspection.classes.map((entry, index) => ({
    ...entry,
    samples: entry.samples.slice(0, index < MOST_SAMPLES ? perClass : 0),
  }));
  const measures = [sizes.width, sizes.height, inspection.brightness, inspection.contrast, inspection.pixelRange];
  const paths = [
    ...measures.flatMap(({ outliers }) => outliers.slice(0, OUTLIERS_SHOWN).map(({ path }) => path)),
    ...classes.flatMap(({ samples }) => samples),
  ];
  const shortened = (groups: string[][]) => groups.slice(0, MOST_LISTED).map((group) => group.slice(0, 10));
  const view: InspectionView = {
    title: basename(root),
    inspection: {
      ...inspection,
      classes,
      duplicates: shortened(duplicates),
      acrossSplits: shortened(acrossSplits),
      conflictingLabels: shortened(conflictingLabels),
      unreadable: unreadable.slice(0, MOST_LISTED),
    },
    counts: {
      duplicates: duplicates.length,
      acrossSplits: acrossSplits.length,
      conflictingLabels: conflictingLabels.length,
      unreadable: unreadable.length,
    },
    findings: findingsOf(inspection),
    thumbnails: [...(await thumbnailsOf(root, paths, THUMBNAIL_SIDE))].sort(([a], [b]) => (a < b ? -1 : 1)),
  };
  const size = `${counted(inspection.images, "image")} in ${counted(classes.length, "class", "classes")}.`;
  const summary = [size, ...view.findings.map(({ message }) => message)];
  return htmlPage(`${view.title}: inspection`, summary, { kind: "inspection", view });
}

function findingsOf(inspection: Inspection): Notice[] {
  const { classes, imbalance, unreadable, acrossSplits, conflictingLabels, shortcut } = inspection;
  const tiny = classes.filter(({ images }) => images < TINY_CLASS).map(({ label }) => quoted(label));
  const images = (groups: string[][]) => counted(groups.length, "image appears", "images appear");
  return noticesOf({
    "class-shortcut": shortcut,
    "skipped-files":
      unreadable.length > 0 && `${counted(unreadable.length, "file")} cannot be read, and training will skip them.`,
    "duplicates-across-splits":
      acrossSplits.length > 0 && `${images(acrossSplits)} in more than one split, which flatters the scores.`,
    "conflicting-labels": conflictingLabels.length > 0 && `${images(conflictingLabels)} under more than one label.`,
    imbalance:
      imbalance >= IMBALANCE &&
      `The largest class has ${Math.round(imbalance)} times the images of the smallest. --class-weights balanced makes up for that.`,
    "tiny-classes":
      tiny.length > 0 &&
      `${counted(tiny.length, "class has", "classes have")} fewer than ${TINY_CLASS} images: ${someOf(tiny)}.`,
  });
}
