import type { Shape, Size } from "../engine/graph/tensor.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { percent } from "../figures.js";
import { sha256 } from "../io/sha256.js";
import { withoutUndefined } from "../options.js";
import { assemble, type Output, pooledFeatures } from "./assemble.js";
import { type Backbone, type BackboneInfo, DEPTHS, FEATURES, floatFingerprintOf, type Framing } from "./backbone.js";
import { defaultCut } from "./classifier.js";
import { activationAt, type Cutting, layerOf, layersAtStrides, namedLayers, STRIDES } from "./cut.js";
import { depthOutput, findDepths } from "./depths.js";
import { openModel, type OpenModel } from "./open.js";
import { asMap, middleLayers, patchesOf, patchLayers, sizeInPatches } from "./patch-maps.js";
import { formatPreprocessing, parsePreprocessing } from "./preprocessing.js";
import { selfScaling } from "./self-scaling.js";
import { type Guess, shapeIn } from "./source-model.js";
import { MAPS } from "./tail.js";

export { type BuiltInBackbone, builtInBackbones } from "./catalog.js";

export interface BackboneRequest {
  /** A built-in name, a name on the Hugging Face hub, a path or an http(s) URL. */
  backbone?: string | undefined;
  /** One name, or several joined by commas. */
  layer?: string | undefined;
  imageSize?: number | undefined;
  preprocess?: string | undefined;
  fit?: Framing["fit"] | undefined;
  bands?: number[] | undefined;
}

export type SpatialBackboneRequest = Omit<BackboneRequest, "imageSize" | "fit"> & Size;

/** What the user's data has to say where the request is silent. */
export interface BackboneHints {
  /** Of the store that the rows will join. The same model is cut and fed as it was then. */
  earlier?: BackboneInfo | undefined;
  /** Tries ways to scale the pixels, and gives one that is clearly better than the guess. */
  trial?(guess: string, prepare: (preprocess: string) => Backbone): Promise<Guess | undefined>;
}

export interface LayerListing {
  name: string;
  operator: string;
  /** Without the batch, channels last. */
  shape: Shape;
  /** Whether the model is cut here when no layer is named. */
  isDefault: boolean;
}

/** Where a model is cut, and how images are framed for it. */
interface Plan extends Pick<BackboneInfo, "framing" | "depths"> {
  cutting: Cutting;
  layers: string[];
  outputs: Output[];
}

const LARGEST_SIDE = 8192;

/** A model from pixels to one embedding an image. Unless a layer is named, it gives statistics of several depths too. */
export async function loadBackbone(request: BackboneRequest, monitor: Monitor, hints: BackboneHints = {}) {
  const asked = request.imageSize === undefined ? undefined : checkedSize(request.imageSize, request.imageSize);
  const { model, earlier } = await openRequested(request, monitor, hints);
  const cutting = await layOut(model, asked ?? (earlier && { width: earlier.width, height: earlier.height }));
  const named = request.layer ?? earlier?.layer;
  const layers = named === undefined ? await defaultLayers(model, cutting) : namedLayers(cutting, named);
  const activations = layers.map((layer) => activationAt(cutting, layer));
  const outputs = [{ name: FEATURES, ...pooledFeatures(cutting.trace.graph, activations) }];
  const extendsDefault = layers.length > 1 && layers[0] === model.source.architecture?.embedding;
  const depths =
    named === undefined || extendsDefault
      ? findDepths(cutting, layers)
      : layers.join() === earlier?.layer
        ? earlier.depths
        : undefined;
  if (depths) outputs.push(depthOutput(cutting, depths));
  const framing = framingFor(
    request.fit,
    earlier ? earlier.framing : (model.config?.framing ?? model.descriptor?.framing),
  );
  const plan = { cutting, layers, outputs, depths, framing };
  return finish(model, plan, request, earlier, monitor, hints);
}

/** A model from pixels to the NCHW maps `stride8`, `stride16` and `stride32`. */
export async function loadSpatialBackbone(
  request: SpatialBackboneRequest,
  monitor: Monitor,
  hints: BackboneHints = {},
) {
  const { model, earlier, own, ends, sequences, cutting } = await openForMaps(request, monitor, hints);
  const layers =
    request.layer === undefined ? (sequences ?? layersAtStrides(own, ends)) : namedLayers(cutting, request.layer);
  const maps = layers.map((layer) => asMap(cutting, activationAt(cutting, layer)));
  if (maps.length !== STRIDES.length || maps.some(({ shape }) => shape.length !== 3)) {
    const given = maps.map(({ shape }, index) => `${layers[index]} (${shape.join("×")})`).join(", ");
    throw new InputError(`--layer must name three feature maps, at strides 8, 16 and 32, but it names ${given}.`);
  }
  const outputs = maps.map((map, index) => ({
    name: `stride${STRIDES[index]}`,
    value: map.emit(),
    shape: [map.shape[2]!, map.shape[0]!, map.shape[1]!],
  }));
  return finish(model, { cutting, layers, outputs }, request, earlier, monitor, hints);
}

/** A model from pixels to `MAPS`, the patches that `patchesOf` describes, and to their layers' means as `FEATURES`. */
export async function loadPatchBackbone(request: SpatialBackboneRequest, monitor: Monitor, hints: BackboneHints = {}) {
  const { model, earlier, own, ends, sequences, cutting } = await openForMaps(request, monitor, hints);
  const last = layerOf(own, ends[0]!);
  const usual = () =>
    sequences ? [shapeIn(own.trace, last)?.length === 2 ? last : sequences.at(-1)!] : middleLayers(own, ends);
  const layers = request.layer === undefined ? usual() : namedLayers(cutting, request.layer);
  const maps = layers.map((layer) => asMap(cutting, activationAt(cutting, layer)));
  const flat = maps.findIndex(({ shape }) => shape.length !== 3);
  if (flat >= 0)
    throw new InputError(
      `${model.name} has no feature map at "${layers[flat]}". Name one or more with --layer, finest first.`,
    );
  const outputs = [
    { name: MAPS, ...patchesOf(cutting, maps, !sequences) },
    { name: FEATURES, ...pooledFeatures(cutting.trace.graph, maps) },
  ];
  return finish(model, { cutting, layers, outputs }, request, earlier, monitor, hints);
}

/** The layers that a model can be cut at, from input to output. */
export async function listLayers(backbone: string, monitor: Monitor): Promise<LayerListing[]> {
  const model = await openModel(backbone, monitor);
  const cutting = await layOut(model);
  const defaults = await defaultLayers(model, cutting);
  return model.source.layers.flatMap(({ name, operator }) => {
    const shape = shapeIn(cutting.trace, name);
    if (!shape) return [];
    const tokens = defaults.filter((cut) => cut !== name && layerOf(cutting, cut) === name);
    return [
      { name, operator, shape, isDefault: defaults.includes(name) },
      ...tokens.map((cut) => ({ name: cut, operator: "class token", shape: shape.slice(1), isDefault: true })),
    ];
  });
}

/** The model at its own size, and at the nearest to that asked for. */
async function openForMaps(request: SpatialBackboneRequest, monitor: Monitor, hints: BackboneHints) {
  const asked = checkedSize(request.width, request.height);
  const { model, earlier } = await openRequested(request, monitor, hints);
  const own = await layOut(model);
  const ends = await defaultLayers(model, own);
  const sequences = patchLayers(own, ends);
  const cutting = await layOut(model, sequences ? sizeInPatches(own, asked) : asked);
  return { model, earlier, own, ends, sequences, cutting };
}

async function openRequested({ backbone, preprocess }: BackboneRequest, monitor: Monitor, { earlier }: BackboneHints) {
  // So that a typing mistake does not wait for a download.
  if (preprocess !== undefined) parsePreprocessing(preprocess);
  const model = await openModel(backbone, monitor);
  const isSame = earlier && fingerprintOf(model, earlier.layer.split(","), earlier) === floatFingerprintOf(earlier);
  const problem = !isSame && model.config?.problem;
  if (problem && preprocess === undefined) throw new InputError(`${problem} To do without it, give --preprocess.`);
  if (problem)
    monitor.emit({ type: "notice", code: "config-ignored", message: `${problem} Check --image-size and --fit.` });
  return { model, earlier: isSame ? earlier : undefined };
}

function fingerprintOf({ source }: OpenModel, layers: string[], info: Omit<BackboneInfo, "fingerprint">): string {
  const { outputs, width, height, preprocess, framing } = info;
  const names = Object.keys(outputs).filter((name) => name !== DEPTHS);
  const framed = framing ? [framing.fit, framing.share ?? 1, framing.kernel ?? "", ...(framing.bands ?? [])] : [];
  return sha256(JSON.stringify([source.contentHash, layers, names, width, height, preprocess, ...framed]));
}

function framingFor(fit: Framing["fit"] | undefined, own: Framing = { fit: "stretch" }): Framing | undefined {
  const framing = fit === undefined ? own : { fit };
  return framing.fit === "stretch" && !framing.share && !framing.kernel
    ? undefined
    : (withoutUndefined(framing) as Framing);
}

async function layOut({ name, source, descriptor }: OpenModel, asked?: Size): Promise<Cutting> {
  const size = asked ?? (descriptor ? { width: descriptor.imageSize, height: descriptor.imageSize } : source.size);
  return { name, source, size, trace: await source.trace(size) };
}

async function defaultLayers(model: OpenModel, cutting: Cutting): Promise<string[]> {
  if (model.source.architecture) return [model.source.architecture.embedding];
  if (model.descriptor?.layers.length) return namedLayers(cutting, model.descriptor.layers.join());
  return [defaultCut(model.source, (await layOut(model)).trace)];
}

async function finish(
  model: OpenModel,
  plan: Plan,
  request: BackboneRequest,
  earlier: BackboneInfo | undefined,
  monitor: Monitor,
  hints: BackboneHints,
) {
  const { name, isFallback, descriptor, config, source } = model;
  const { cutting, layers, outputs, depths } = plan;
  const bands = request.bands ?? earlier?.framing?.bands;
  const framing = bands ? { fit: "stretch" as const, ...plan.framing, bands } : plan.framing;
  const { size, trace } = cutting;
  const read = layers.map((layer) => layerOf(cutting, layer));
  const batch = (await trace.acceptsBatches([...read, ...(depths?.deviations ?? [])])) ? "batch" : 1;
  const prepare = (text: string): Backbone => {
    const preprocessing = parsePreprocessing(text);
    const info = {
      ...{ name, layer: layers.join(), ...size, preprocess: formatPreprocessing(preprocessing), isFallback },
      ...withoutUndefined({ framing, depths }),
      outputs: Object.fromEntries(outputs.map((output) => [output.name, output.shape])),
    };
    return {
      info: { ...info, fingerprint: fingerprintOf(model, layers, info) },
      model: assemble(trace, { size, preprocessing, batch, outputs }),
    };
  };
  if (config?.framing && !descriptor && plan.framing && framing && hints.earlier?.framing === undefined) {
    const margin = framing.share ? `, keeping the central ${percent(framing.share)} of each side` : "";
    const message = `Using --fit ${framing.fit} at ${size.width}×${size.height} for ${name}${margin}.`;
    monitor.emit({ type: "notice", code: "model-framing", message });
  }
  const known = request.preprocess ?? earlier?.preprocess ?? descriptor?.preprocess;
  if (known !== undefined) return prepare(known);

  // What the graph itself does comes first: a configuration beside it may be another model's.
  const scaling = source.guess.isStated ? source.guess : await selfScaling(cutting, read);
  let guess = (scaling?.isStated ? scaling : config?.guess) ?? scaling ?? source.guess;
  if (!guess.isStated) guess = (await hints.trial?.(guess.preprocess, prepare)) ?? guess;
  const message =
    `Assuming --preprocess "${guess.preprocess}" for ${name}, because ${guess.reason}. ` +
    `If it was trained on other input, pass --preprocess (tf, unit, raw, torch, caffe, or a mean and std).`;
  monitor.emit({ type: "notice", code: "guessed-preprocess", message });
  return prepare(guess.preprocess);
}

function checkedSize(width: number, height: number): Size {
  if ([width, height].every((side) => Number.isInteger(side) && side >= 1 && side <= LARGEST_SIDE)) {
    return { width, height };
  }
  throw new InputError(`--image-size must be whole pixels from 1 to ${LARGEST_SIDE}, but it is ${width}×${height}.`);
}
