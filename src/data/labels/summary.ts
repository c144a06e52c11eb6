import type { Monitor } from "../../events.js";
import type { ImageListing } from "../dataset.js";

const MOST_CLASSES = 20;
// Files are told by their content later, but these should not swell the counts until then.
const NO_IMAGE = /\.(txt|xml|json|csv|md)$/i;

/** Says how the input was understood. Images without labels of their own, such as those with masks, only count. */
export function announce({ layout, images }: ImageListing, monitor: Monitor): void {
  const splits = { train: 0, validation: 0, test: 0 };
  const byLabel = new Map<string, typeof splits>();
  for (const { path, label, labels = label ? [label] : [], split } of images) {
    if (NO_IMAGE.test(path)) continue;
    splits[split]++;
    for (const name of new Set(labels)) {
      if (!byLabel.has(name)) byLabel.set(name, { train: 0, validation: 0, test: 0 });
      byLabel.get(name)![split]++;
    }
  }
  const classes = [...byLabel.keys()]
    .sort()
    .slice(0, MOST_CLASSES)
    .map((label) => ({ label, ...byLabel.get(label)! }));
  monitor.emit({ type: "data", layout, splits, classCount: byLabel.size, classes });
}
