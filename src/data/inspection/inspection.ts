import type { Skipped, Split } from "../dataset.js";
import type { Duplicates } from "../splits/duplicates.js";

/** How one measure is spread over the readable images. All zero where there are none. */
export interface Distribution {
  min: number;
  median: number;
  mean: number;
  max: number;
  /** Bin i counts values from `edges[i]` up to `edges[i + 1]`; the last bin includes its upper edge. */
  histogram: { edges: number[]; counts: number[] };
  /** How many values lie far from the rest (see docs/inputs.md). */
  outlierCount: number;
  /** The most extreme of them, worst first; at most 20. */
  outliers: { path: string; value: number }[];
}

export interface ClassSummary {
  label: string;
  images: number;
  splits: Record<Split, number>;
  /** Up to 8 paths, spread evenly over the class. */
  samples: string[];
}

/** What `inspect` found, as plain JSON. Counts are of readable images, and splits are the user's own. */
export interface Inspection extends Duplicates {
  /** The absolute folder that paths are relative to. */
  root: string;
  images: number;
  splits: Record<Split, number>;
  /** Sorted by label. */
  classes: ClassSummary[];
  /** The largest class's images over the smallest's; 1 is balanced. */
  imbalance: number;
  /** By content, commonest first. */
  formats: { format: string; images: number }[];
  /** In pixels, after orientation. */
  sizes: {
    distinct: number;
    /** The commonest sizes; at most 10. */
    common: { width: number; height: number; images: number }[];
    width: Distribution;
    height: Distribution;
  };
  /** An image's mean luma, 0-255. */
  brightness: Distribution;
  /** The standard deviation of an image's luma, 0-127.5. */
  contrast: Distribution;
  /** An image's highest channel value less its lowest, 0-255. */
  pixelRange: Distribution;
  /** Every file that training would skip. */
  unreadable: Skipped[];
  /** Where size, format or colour alone tells a class: the message of the `class-shortcut` notice. */
  shortcut?: string;
}
