import type { Annotated } from "../../../data/annotations/annotated.js";
import type { ImageListing, LabelledImage } from "../../../data/dataset.js";
import type { MaskClass } from "./details.js";

export interface MaskedImage extends LabelledImage {
  /** Relative to the root, like `path`. */
  mask: string;
}

export interface PairListing extends ImageListing {
  images: MaskedImage[];
  /** Where the masks are drawn from annotations, and are no files. */
  outlines?: Outlines;
}

interface Outlines {
  classes: MaskClass[];
  /** By the name of each image's mask. */
  images: Map<string, Annotated>;
}
