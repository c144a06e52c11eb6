import { join } from "node:path";
import type { BackboneInfo } from "../../backbones/backbone.js";
import { loadSpatialBackbone } from "../../backbones/load.js";
import { imageSize, UnreadableImageError } from "../../datasets/decode.js";
import { readImageFile } from "../../datasets/image-file.js";
import type { MaskedImage } from "../../datasets/masks/list-pairs.js";
import type { Mask, Size } from "../../datasets/masks/mask.js";
import { sizeOf } from "../../graph/tensor.js";
import { withoutUndefined } from "../../options/parse.js";
import type { RowKind } from "../../store/manifest.js";
import { counted, someOf } from "../../wording.js";
import { refuseForeignOptions } from "../foreign-options.js";
import { backboneOf } from "../predict-images.js";
import { beginWithBackbone, type BackboneChoice } from "../store-backbone.js";
import { storeImages } from "../store-images.js";
import type { Task } from "../task.js";
import { openMaskSet, type MaskDetails, type MaskSet } from "./mask-set.js";
import { MASK, MASK_COLUMN, packMask } from "./stored-mask.js";

// Small images are enlarged, as the decoder sees one position for 8 pixels. Large ones would fill the disk.
const LONGER_SIDE = { least: 256, most: 480 };
const COARSEST_STRIDE = 32;
const SIZE_SAMPLES = 9;
const ASPECT_TOLERANCE = 0.02;

function kindOf(backbone: BackboneInfo): RowKind {
  const maps = Object.entries(backbone.outputs).map(([name, shape]) => [name, { type: "float32", shape }] as const);
  return { task: "segment", backbone, columns: { ...Object.fromEntries(maps), [MASK]: MASK_COLUMN } };
}

export const featurize: Task["featurize"] = async (input, writer, options, context, model) => {
  const { monitor } = context;
  refuseForeignOptions("--task segment", options);
  const earlier = writer.previous?.task === "segment" && !options.force ? writer.previous.contents : undefined;
  const maskOptions = { ...(earlier?.details as MaskDetails | undefined)?.options, ...withoutUndefined(options) };
  const set = await openMaskSet(input, maskOptions, monitor, model?.details as MaskDetails | undefined);
  const choice: BackboneChoice = {
    fixed: model && backboneOf(model),
    load: async () => loadSpatialBackbone({ ...options, ...(await inputSize(set, options.imageSize)) }, monitor),
    kindOf,
  };
  const backbone = await beginWithBackbone(writer, choice, options, monitor);

  const thinned: string[] = [];
  const otherColumns = async (image: MaskedImage, bytes: Uint8Array) => {
    const { row, isThinned } = packMask(await maskOf(set, image, await imageSize(bytes)));
    if (isThinned) thinned.push(image.mask);
    return { [MASK]: row };
  };
  const target = { writer, backbone, strict: options.strict };
  const { examples, skipped, computed } = await storeImages({ ...set, otherColumns }, target, context);
  if (thinned.length > 0) {
    const message = `${counted(thinned.length, "mask is", "masks are")} too intricate to store whole, and will be scored on an even grid of fewer pixels: ${someOf(thinned)}.`;
    monitor.emit({ type: "notice", code: "thinned-masks", message });
  }

  const classes = set.legend.classes.map(({ name }) => name);
  const details: MaskDetails = { legend: set.legend, options: set.options };
  const splitDefaults = { validation: options.validation, test: options.test };
  await writer.finish({ root: set.root, classes, skipped, splitDefaults, details }, examples);
  const { name, outputs } = backbone.info;
  const dimension = Object.values(outputs).reduce((sum, shape) => sum + sizeOf(shape), 0);
  const images = examples.length;
  return { images, computed, reused: images - computed, skipped, classes, dimension, backbone: name };
};

/** A mask may have another resolution than its image, but not another shape. */
async function maskOf(set: MaskSet, { mask: path }: MaskedImage, image: Size): Promise<Mask> {
  const mask = await set.readMask(path).catch((error: unknown) => {
    throw error instanceof UnreadableImageError
      ? new UnreadableImageError(`its mask ${path}: ${error.message}`)
      : error;
  });
  if (Math.abs(Math.log((mask.width * image.height) / (mask.height * image.width))) <= ASPECT_TOLERANCE) return mask;
  throw new UnreadableImageError(
    `it is ${image.width}×${image.height}, but its mask ${path} is ${mask.width}×${mask.height}`,
  );
}

/** The shape of a typical image, in whole positions of the coarsest map. */
async function inputSize({ root, images }: MaskSet, longerSide: number | undefined): Promise<Size> {
  const step = Math.ceil(images.length / SIZE_SAMPLES);
  const samples = images.filter((_, index) => index % step === 0);
  const results = await Promise.allSettled(samples.map(({ path }) => readImageFile(join(root, path)).then(imageSize)));
  const sizes = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  sizes.sort((a, b) => a.width / a.height - b.width / b.height);
  const { width, height } = sizes[sizes.length >> 1] ?? { width: 1, height: 1 };
  const own = Math.max(width, height);
  const scale = (longerSide ?? Math.min(LONGER_SIDE.most, Math.max(LONGER_SIDE.least, own))) / own;
  const rounded = (side: number) => COARSEST_STRIDE * Math.max(1, Math.round((side * scale) / COARSEST_STRIDE));
  return { width: rounded(width), height: rounded(height) };
}
