import type { Shape, Size } from "../engine/graph/tensor.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { sha256 } from "../io/sha256.js";
import { assemble, pooledFeatures, type Output } from "./assemble.js";
import { FEATURES, type Backbone } from "./backbone.js";
import { classifierInput } from "./classifier.js";
import { activationAt, layersAtStrides, namedLayers, STRIDES, type Cutting } from "./cut.js";
import { openModel, type OpenModel } from "./open.js";
import { formatPreprocessing, parsePreprocessing, type Preprocessing } from "./preprocessing.js";
import { shapeIn } from "./source-model.js";

export { builtInBackbones, type BuiltInBackbone } from "./catalog.js";

export interface BackboneRequest {
  /** A built-in name, a path or an http(s) URL. */
  backbone?: string | undefined;
  /** One name, or several joined by commas. */
  layer?: string | undefined;
  imageSize?: number | undefined;
  preprocess?: string | undefined;
}

export type SpatialBackboneRequest = Omit<BackboneRequest, "imageSize"> & Size;

export interface LayerListing {
  name: string;
  operator: string;
  /** Without the batch, channels last. */
  shape: Shape;
  /** Whether the model is cut here when no layer is named. */
  isDefault: boolean;
}

const LARGEST_SIDE = 8192;

/** A model from pixels to one embedding an image. */
export async function loadBackbone(request: BackboneRequest, monitor: Monitor): Promise<Backbone> {
  const size = request.imageSize === undefined ? undefined : checkedSize(request.imageSize, request.imageSize);
  const { model, preprocessing } = await openRequested(request, monitor);
  const cutting = await layOut(model, size);
  const layers = request.layer === undefined ? await defaultLayers(model) : namedLayers(cutting, request.layer);
  const activations = layers.map((layer) => activationAt(cutting, layer));
  const outputs = [{ name: FEATURES, ...pooledFeatures(cutting.trace.graph, activations) }];
  return finish(model, cutting, { layers, preprocessing, outputs });
}

/** A model from pixels to the NCHW maps `stride8`, `stride16` and `stride32`. */
export async function loadSpatialBackbone(request: SpatialBackboneRequest, monitor: Monitor): Promise<Backbone> {
  const size = checkedSize(request.width, request.height);
  const { model, preprocessing } = await openRequested(request, monitor);
  const cutting = await layOut(model, size);
  const layers =
    request.layer === undefined
      ? layersAtStrides(await layOut(model), await defaultLayers(model))
      : namedLayers(cutting, request.layer);
  const maps = layers.map((layer) => activationAt(cutting, layer));
  if (maps.length !== STRIDES.length || maps.some(({ shape }) => shape.length !== 3)) {
    const given = maps.map(({ shape }, index) => `${layers[index]} (${shape.join("×")})`).join(", ");
    throw new InputError(`--layer must name three feature maps, at strides 8, 16 and 32, but it names ${given}.`);
  }
  const outputs = maps.map((map, index) => ({
    name: `stride${STRIDES[index]}`,
    value: map.emit(),
    shape: [map.shape[2]!, map.shape[0]!, map.shape[1]!],
  }));
  return finish(model, cutting, { layers, preprocessing, outputs });
}

/** The layers that a model can be cut at, from input to output. */
export async function listLayers(backbone: string, monitor: Monitor): Promise<LayerListing[]> {
  const model = await openModel(backbone, monitor);
  const { trace } = await layOut(model);
  const defaults = await defaultLayers(model);
  return model.source.layers.flatMap(({ name, operator }) => {
    const shape = shapeIn(trace, name);
    return shape ? [{ name, operator, shape, isDefault: defaults.includes(name) }] : [];
  });
}

async function openRequested({ backbone, preprocess }: BackboneRequest, monitor: Monitor) {
  // Parsed first, so that a typing mistake does not wait for a download.
  const asked = preprocess === undefined ? undefined : parsePreprocessing(preprocess);
  const model = await openModel(backbone, monitor);
  const { guess } = model.source;
  if (!asked && !model.descriptor) {
    const message =
      `Assuming --preprocess "${guess.preprocess}" for ${model.name}, because ${guess.reason}. ` +
      `If it was trained on other input, pass --preprocess (tf, unit, raw, torch, caffe, or a mean and std).`;
    monitor.emit({ type: "notice", code: "guessed-preprocess", message });
  }
  return { model, preprocessing: asked ?? parsePreprocessing(model.descriptor?.preprocess ?? guess.preprocess) };
}

async function layOut({ name, source, descriptor }: OpenModel, asked?: Size): Promise<Cutting> {
  const size = asked ?? (descriptor ? { width: descriptor.imageSize, height: descriptor.imageSize } : source.size);
  return { name, source, size, trace: await source.trace(size) };
}

async function defaultLayers(model: OpenModel): Promise<string[]> {
  const cutting = await layOut(model);
  if (model.descriptor) return namedLayers(cutting, model.descriptor.layers.join());
  return [classifierInput(model.source, cutting.trace)];
}

async function finish(
  { name, source, isFallback }: OpenModel,
  { size, trace }: Cutting,
  { layers, preprocessing, outputs }: { layers: string[]; preprocessing: Preprocessing; outputs: Output[] },
): Promise<Backbone> {
  const batch = (await trace.acceptsBatches(layers)) ? "batch" : 1;
  const { width, height } = size;
  const preprocess = formatPreprocessing(preprocessing);
  const shapes = Object.fromEntries(outputs.map((output) => [output.name, output.shape]));
  const identity = [source.contentHash, layers, Object.keys(shapes), width, height, preprocess];
  const fingerprint = sha256(JSON.stringify(identity));
  return {
    info: { name, layer: layers.join(), width, height, preprocess, fingerprint, outputs: shapes, isFallback },
    model: assemble(trace, { size, preprocessing, batch, outputs }),
  };
}

function checkedSize(width: number, height: number): Size {
  if ([width, height].every((side) => Number.isInteger(side) && side >= 1 && side <= LARGEST_SIDE)) {
    return { width, height };
  }
  throw new InputError(`--image-size must be whole pixels from 1 to ${LARGEST_SIDE}, but it is ${width}×${height}.`);
}
