import { isDeepStrictEqual } from "node:util";
import { floatFingerprintOf, type Backbone } from "../../backbones/backbone.js";
import { loadBackbone, type BackboneRequest } from "../../backbones/load.js";
import type { ImageListing } from "../../data/dataset.js";
import { canDecodeQuickly, framesQuickly } from "../../data/images/quick/decode-quickly.js";
import type { Tensor } from "../../engine/graph/tensor.js";
import { sha256 } from "../../io/sha256.js";
import { counted } from "../../wording.js";
import type { Featurizing } from "../task.js";
import { whiteLevelOf } from "./choose-white.js";
import { decoderFor } from "./embed-job.js";
import { scalingTrial } from "./scaling-trial.js";
import { trainingSample } from "./training-sample.js";

const CALIBRATION_IMAGES = 16;
const LEAST_CALIBRATION_IMAGES = 8;

/** The backbone for a set of labelled images. Rows that join a store's are made exactly as those were. */
export async function backboneFor(
  listing: ImageListing,
  request: BackboneRequest & { fast?: boolean | undefined },
  job: Featurizing,
) {
  if (job.backbone && (!job.backbone.info.quantizedFrom || (await keepsRanges(listing, job)))) return job.backbone;
  const hints = { earlier: job.earlierBackbone, trial: scalingTrial(listing, job) };
  const { info, model } = await loadBackbone(request, job.monitor, hints);
  const earlier = hints.earlier && floatFingerprintOf(hints.earlier) === info.fingerprint ? hints.earlier : undefined;
  const decodesQuickly = earlier ? earlier.decodesQuickly : framesQuickly(info.framing) && canDecodeQuickly();
  const float = { info: { ...info, ...(decodesQuickly && { decodesQuickly }) }, model };
  if (!(request.fast ?? earlier?.quantizedFrom)) return float;

  const stored = await job.storedBackbone();
  const isSame = stored?.info.quantizedFrom === info.fingerprint && isDeepStrictEqual(stored.info.depths, info.depths);
  if (isSame && (await keepsRanges(listing, job))) return stored;
  const images = await calibrationImages(listing, float, job);
  // With no image to read, featurizing says what is wrong.
  if (images.length === 0) return float;
  if (images.length < LEAST_CALIBRATION_IMAGES) {
    const message = `--fast has only ${counted(images.length, "image")} to measure the backbone's ranges on, and they may not suit others. With more images, make the store anew.`;
    job.monitor.emit({ type: "notice", code: "few-calibration-images", message });
  }
  return (await import("../../backbones/quantize/quantize.js")).quantize(float, images, job.monitor);
}

/** An int8 backbone's ranges suit the images that it was made for. Where it may be replaced, most must still be those. */
async function keepsRanges(listing: ImageListing, job: Featurizing): Promise<boolean> {
  if (!job.replaceableKeys) return true;
  const [known, sample] = [await job.replaceableKeys(), await sampleOf(listing, job)];
  return 2 * sample.filter(({ bytes }) => known.has(sha256(bytes))).length >= sample.length;
}

function sampleOf({ root, images }: ImageListing, { seed }: Featurizing) {
  const training = images.some(({ split }) => split === "train")
    ? images
    : images.map((image) => ({ ...image, split: "train" as const }));
  return trainingSample(root, [training], CALIBRATION_IMAGES, seed);
}

async function calibrationImages(listing: ImageListing, { info }: Backbone, job: Featurizing): Promise<Tensor[]> {
  const decode = decoderFor({ ...info, whiteLevel: await whiteLevelOf(listing, job) });
  const tensors: Tensor[] = [];
  for (const { bytes } of await sampleOf(listing, job)) {
    const data = await decode(bytes).catch(() => undefined);
    if (data) tensors.push({ type: "uint8", shape: [1, info.height, info.width, 3], data });
  }
  return tensors;
}
