import { isDeepStrictEqual } from "node:util";
import { type Backbone, type BackboneFile, type BackboneInfo, floatFingerprintOf } from "../../backbones/backbone.js";
import { descriptors } from "../../backbones/catalog.js";
import { loadBackbone, loadSpatialBackbone } from "../../backbones/load.js";
import { isUnfetched } from "../../backbones/open.js";
import { type BackboneCandidate, backboneOptions } from "../../backbones/options.js";
import { shortName } from "../../backbones/short-name.js";
import type { ImageListing } from "../../data/dataset.js";
import { canDecodeQuickly, framesQuickly } from "../../data/images/quick/decode-quickly.js";
import { whiteLevelOf } from "../../data/layouts/choose-white.js";
import { trainingSample } from "../../data/layouts/read-images.js";
import type { StoreWriter } from "../../data/store/store-writer.js";
import { Store } from "../../data/store/store.js";
import type { Tensor } from "../../engine/graph/tensor.js";
import { messageOf } from "../../errors.js";
import { type RunEvent } from "../../events.js";
import { percent } from "../../figures.js";
import { sha256 } from "../../io/sha256.js";
import { pick, withoutUndefined } from "../../options.js";
import { counted } from "../../wording.js";
import type { Values } from "../resolve-options.js";
import type { Featurizing } from "../task.js";
import { backboneTrial } from "./backbone-trial.js";
import { decoderFor } from "./embed-job.js";
import { scalingTrial } from "./scaling-trial.js";

const CALIBRATION_IMAGES = 16;
const LEAST_CALIBRATION_IMAGES = 8;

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
export function backboneLoader(request: Values, held: Held): Featurizing["backbone"] {
  const candidates = held.ready || request.backbone !== undefined ? undefined : request.backbones;
  // Masks cannot be cross-validated cheaply. A preset's layer and size are for an embedding.
  const first = request.preset ? pick({ backbone: true, preprocess: true }, candidates?.[0] ?? {}) : candidates?.[0];
  return {
    embedding: (listing, job) =>
      candidates ? bestAmong(candidates, listing, request, held, job) : embeddingFor(listing, request, held, job),
    maps: async (size, { monitor }, load = loadSpatialBackbone) =>
      held.ready ??
      load(
        {
          ...first,
          ...withoutUndefined(request),
          ...(await size(first && "imageSize" in first ? (first.imageSize as number) : undefined)),
        },
        monitor,
        {
          earlier: held.earlier,
        },
      ),
  };
}

async function bestAmong(
  candidates: BackboneCandidate[],
  listing: ImageListing,
  request: Values,
  held: Held,
  job: Featurizing,
): Promise<Backbone> {
  const notice = (code: string, message: string) => job.monitor.emit({ type: "notice", code, message });
  // What is said of a backbone's pixels matters only for the one that is chosen.
  const loaded: { options: BackboneCandidate; backbone: Backbone; said: RunEvent[] }[] = [];
  for (const [at, options] of candidates.entries()) {
    const said: RunEvent[] = [];
    const monitor = {
      signal: job.monitor.signal,
      emit: (event: RunEvent) =>
        event.type === "notice" && event.code !== "download-throttled"
          ? void said.push(event)
          : job.monitor.emit(event),
    };
    try {
      const wanted = { ...options, ...withoutUndefined(pick(backboneOptions, request)) };
      loaded.push({ options, said, backbone: await preparedFor(listing, wanted, held, { ...job, monitor }) });
    } catch (error) {
      const isLastHope = loaded.length === 0 && at === candidates.length - 1;
      if (!isUnfetched(error) || job.monitor.signal?.aborted || !request.preset || isLastHope) throw error;
      notice(
        "candidate-missing",
        `Going on without ${options.backbone}, which may be the better backbone; --force tries it again. ${messageOf(error)}`,
      );
    }
  }
  const { place, rows, results } = await backboneTrial(
    loaded.map(({ backbone }) => backbone),
    listing,
    request,
    job,
  );
  const { options, backbone, said } = loaded[place]!;
  for (const event of said) job.monitor.emit(event);
  const scores = results.map(
    ({ backbone: name, score, examples }) =>
      `${percent(score!)} for ${shortName(name)} on ${counted(examples, "image")}`,
  );
  const why =
    results[place]!.score === null
      ? "there is nothing to compare it on, and it comes first"
      : `cross-validation gave ${scores.join(", and ")}`;
  if (loaded.length > 1) notice("chosen-backbone", `Chose ${shortName(options.backbone)}: ${why}.`);
  const choice = { options, candidates: results, isPartial: loaded.length < candidates.length };
  return { ...backbone, info: { ...backbone.info, choice }, rows };
}

async function embeddingFor(listing: ImageListing, request: Values, held: Held, job: Featurizing) {
  if (held.ready && (!held.ready.info.quantizedFrom || (await keepsRanges(listing, held, job)))) return held.ready;
  return preparedFor(listing, request, held, job);
}

async function preparedFor(listing: ImageListing, request: Values, held: Held, job: Featurizing): Promise<Backbone> {
  const hints = { earlier: held.earlier, trial: scalingTrial(listing, job) };
  const { info, model } = await loadBackbone(request, job.monitor, hints);
  const earlier = hints.earlier && floatFingerprintOf(hints.earlier) === info.fingerprint ? hints.earlier : undefined;
  const stored = hints.earlier || request.backbones || request.fast ? await held.writer.storedBackbone() : undefined;
  // A built-in name may stand for another file than it did when the store was made.
  const isBuiltIn =
    stored?.info.name === info.name &&
    descriptors().some(({ name, source }) => name === info.name && source.startsWith("hf:"));
  const isAsStored = isDeepStrictEqual(
    withoutUndefined(pick(backboneOptions, request)),
    pick(backboneOptions, held.writer.previous?.options ?? {}),
  );
  if (hints.earlier && !earlier && isBuiltIn && isAsStored) return stored;
  const decodesQuickly = earlier ? earlier.decodesQuickly : framesQuickly(info.framing) && canDecodeQuickly();
  const float = {
    info: {
      ...info,
      ...withoutUndefined({
        decodesQuickly: decodesQuickly || undefined,
        choice:
          stored && floatFingerprintOf(stored.info) === info.fingerprint && request.backbones
            ? stored.info.choice
            : undefined,
      }),
    },
    model,
  };
  if (!(request.fast ?? earlier?.quantizedFrom)) return float;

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
