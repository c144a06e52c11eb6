import { isDeepStrictEqual } from "node:util";
import { floatFingerprintOf, type Backbone, type BackboneFile, type BackboneInfo } from "../../backbones/backbone.js";
import { loadBackbone, loadSpatialBackbone, type BackboneRequest } from "../../backbones/load.js";
import type { ImageListing } from "../../data/dataset.js";
import { canDecodeQuickly, framesQuickly } from "../../data/images/quick/decode-quickly.js";
import { whiteLevelOf } from "../../data/layouts/choose-white.js";
import { trainingSample } from "../../data/layouts/read-images.js";
import type { StoreWriter } from "../../data/store/store-writer.js";
import { Store } from "../../data/store/store.js";
import type { Tensor } from "../../engine/graph/tensor.js";
import { sha256 } from "../../io/sha256.js";
import { counted } from "../../wording.js";
import type { Featurizing } from "../task.js";
import { decoderFor } from "./embed-job.js";
import { scalingTrial } from "./scaling-trial.js";

const CALIBRATION_IMAGES = 16;
const LEAST_CALIBRATION_IMAGES = 8;

type Wanted = BackboneRequest & { fast?: boolean | undefined };

/** The backbones that a command has at hand. */
interface Held {
  /** One to use as it is: that of the store, of a resumed run, or of the model that is being scored. */
  ready: Backbone | BackboneFile | undefined;
  /** Otherwise, what made the rows that the new ones are to join. */
  earlier: BackboneInfo | undefined;
  writer: StoreWriter;
  isReplaceable: boolean;
}

/** Rows that join a store's are made exactly as those were. */
export function backboneLoader(request: Wanted, held: Held): Featurizing["backbone"] {
  return {
    embedding: (listing, job) => embeddingFor(listing, request, held, job),
    maps: async (size, { monitor }) =>
      held.ready ?? loadSpatialBackbone({ ...request, ...(await size()) }, monitor, { earlier: held.earlier }),
  };
}

async function embeddingFor(listing: ImageListing, request: Wanted, held: Held, job: Featurizing) {
  if (held.ready && (!held.ready.info.quantizedFrom || (await keepsRanges(listing, held, job)))) return held.ready;
  const hints = { earlier: held.earlier, trial: scalingTrial(listing, job) };
  const { info, model } = await loadBackbone(request, job.monitor, hints);
  const earlier = hints.earlier && floatFingerprintOf(hints.earlier) === info.fingerprint ? hints.earlier : undefined;
  const decodesQuickly = earlier ? earlier.decodesQuickly : framesQuickly(info.framing) && canDecodeQuickly();
  const float = { info: { ...info, ...(decodesQuickly && { decodesQuickly }) }, model };
  if (!(request.fast ?? earlier?.quantizedFrom)) return float;

  const stored = await held.writer.storedBackbone();
  const isSame = stored?.info.quantizedFrom === info.fingerprint && isDeepStrictEqual(stored.info.depths, info.depths);
  if (isSame && (await keepsRanges(listing, held, job))) return stored;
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
async function keepsRanges(listing: ImageListing, { writer, isReplaceable }: Held, job: Featurizing) {
  if (!isReplaceable) return true;
  const store = await Store.open(writer.folder).catch(() => undefined);
  const [known, sample] = [new Set(store?.examples.map(({ key }) => key)), await sampleOf(listing, job)];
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
