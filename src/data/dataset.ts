export const SPLITS = ["train", "validation", "test"] as const;
export type Split = (typeof SPLITS)[number];

/** A file that was left out, and why. */
export interface Skipped {
  path: string;
  reason: string;
}

export interface LabelledImage {
  /** Relative to the data set's root, with forward slashes. A record in a batch file is `<file>#<index>`. */
  path: string;
  /** In Unicode NFC. */
  label: string;
  /** All of them, where an image may have several. */
  labels?: string[] | undefined;
  /** Those of which it is not known whether it has them. */
  unsure?: string[] | undefined;
  /** Where numbers are learned: one for each target, and null where it is not known. The label is then empty. */
  values?: (number | null)[] | undefined;
  /** Images of one group stay in one split. */
  group?: string | undefined;
  /** The hash of its cell in each unused column that may name groups. */
  others?: Record<string, string> | undefined;
  /** The user's own split; `train` where they made none. */
  split: Split;
}

export interface ImageListing {
  /** The absolute folder that paths are relative to. */
  root: string;
  /** Where the labels came from, in a few words. */
  layout: string;
  /** The names of the images' `values`. */
  targets?: string[] | undefined;
  /** Sorted by path. */
  images: LabelledImage[];
  /** Files known to be unusable without decoding them. */
  skipped: Skipped[];
}
