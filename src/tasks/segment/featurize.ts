import { imageSize } from "../../data/images/decode.js";
import { readImageFile } from "../../data/images/image-file.js";
import { evenSample } from "../../data/sample.js";
import type { Size } from "../../engine/graph/tensor.js";
import { join } from "../../io/paths.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import type { Featurizing, Parsed } from "../../runs/task.js";
import { counted, someOf } from "../../wording.js";
import type { MaskDetails } from "./masks/details.js";
import { type MaskSet, openMaskSet } from "./masks/mask-set.js";
import type { MaskedImage } from "./masks/pairs.js";
import { isSameMask, MASK, MASK_COLUMN, packMask } from "./masks/stored-mask.js";
import type { options } from "./options.js";

// Small images are enlarged, as the decoder sees one position for 8 pixels. Large ones would fill the disk.
const LONGER_SIDE = { least: 256, most: 480 };
const COARSEST_STRIDE = 32;
const SIZE_SAMPLES = 9;

export async function featurize(input: string, given: Parsed<typeof options.featurize>, job: Featurizing<MaskDetails>) {
  const { monitor } = job;
  const set = await openMaskSet(input, given, monitor, job.evaluation?.model.details);
  const backbone = await job.backbone.maps((longerSide) => inputSize(set, given.imageSize ?? longerSide), job);

  const classes = set.legend.classes.map(({ name }) => name);
  const thinned: string[] = [];
  const read = async (image: MaskedImage, bytes: Uint8Array) => {
    const { row, isThinned } = packMask(await set.maskOf(image, bytes));
    if (isThinned) thinned.push(image.mask);
    return { [MASK]: row };
  };
  const stored = await storeImages(
    { ...set, classes, others: { columns: { [MASK]: MASK_COLUMN }, read, isSame: isSameMask } },
    backbone,
    job,
  );
  if (thinned.length > 0) {
    const message = `${counted(thinned.length, "mask is", "masks are")} too intricate to store whole, and will be scored on an even grid of fewer pixels: ${someOf(thinned)}.`;
    monitor.emit({ type: "notice", code: "thinned-masks", message });
  }
  return { ...stored, classes, details: { legend: set.legend, options: set.options } };
}

/** The shape of a typical image, in whole positions of the coarsest map. */
async function inputSize({ root, images }: MaskSet, longerSide: number | undefined): Promise<Size> {
  const samples = evenSample(images, SIZE_SAMPLES);
  const results = await Promise.allSettled(samples.map(({ path }) => readImageFile(join(root, path)).then(imageSize)));
  const sizes = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  sizes.sort((a, b) => a.width / a.height - b.width / b.height);
  const { width, height } = sizes[sizes.length >> 1] ?? { width: 1, height: 1 };
  const own = Math.max(width, height);
  const scale = (longerSide ?? Math.min(LONGER_SIDE.most, Math.max(LONGER_SIDE.least, own))) / own;
  const rounded = (side: number) => COARSEST_STRIDE * Math.max(1, Math.round((side * scale) / COARSEST_STRIDE));
  return { width: rounded(width), height: rounded(height) };
}
