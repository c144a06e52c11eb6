import type { Size } from "../engine/graph/tensor.js";
import { InputError } from "../errors.js";
import { CLASS_TOKEN } from "./backbone.js";
import type { Activation, Layer, SourceModel, Trace } from "./source-model.js";
import { isObstacle, isVector, shapeIn, upstreamOf } from "./source-model.js";

/** A model, laid out for one size, with the name that messages call it by. */
export interface Cutting {
  name: string;
  source: SourceModel;
  size: Size;
  trace: Trace;
}

export const STRIDES = [8, 16, 32];

const sequenceOf = (name: string) => (name.endsWith(CLASS_TOKEN) ? name.slice(0, -CLASS_TOKEN.length) : name);

/** The layer that a cut reads. */
export const layerOf = ({ trace }: Cutting, cut: string) => (trace.outcomes.has(cut) ? cut : sequenceOf(cut));

/** The layers that a `--layer` value names. */
export function namedLayers(cutting: Cutting, text: string): string[] {
  const { layers } = cutting.source;
  const find = (wanted: string) =>
    layers.find(({ name }) => name === wanted) ??
    layers.find(({ aliases }) => aliases.includes(wanted)) ??
    endOfScope(layers, wanted) ??
    endOfModule(layers, wanted) ??
    numberedDense(layers, wanted);
  const wanted = find(text) ? [text] : text.split(",").map((part) => part.trim());
  return wanted.map((name) => {
    const layer = find(name);
    // The names that an export of the same model gives its embedding.
    const { architecture } = cutting.source;
    if (!layer && architecture && ["pooler_output", "image_embeds"].includes(name))
      return name === "pooler_output"
        ? architecture.embedding.replace("visual_projection", "norm")
        : architecture.embedding;
    if (layer) return layer.name;
    const sequence = find(sequenceOf(name));
    if (sequence) return sequence.name + CLASS_TOKEN;
    const similar = similarLayers(layers, name);
    const hint = similar.length > 0 ? ` Similar names: ${similar.join(", ")}.` : "";
    throw new InputError(`${cutting.name} has no layer "${name}".${hint} ${advice(cutting)}`);
  });
}

/** The last layer of a module, such as PyTorch's `layer4` or `classifier.4`, where only one module has that name. */
function endOfScope(layers: Layer[], scope: string): Layer | undefined {
  const startIn = ({ name }: Layer) => `/${name}/`.indexOf(`/${scope}/`);
  const inside = scope === "" ? [] : layers.filter((layer) => startIn(layer) >= 0);
  const parents = new Set(inside.map((layer) => layer.name.slice(0, startIn(layer))));
  return parents.size === 1 ? inside.at(-1) : undefined;
}

/** The same, by the paths in a node's metadata. A wrapper's name may come before the one that is wanted. */
function endOfModule(layers: Layer[], wanted: string): Layer | undefined {
  const paths = [...new Set(layers.flatMap(({ scopes = [] }) => scopes))].filter(Boolean);
  const matches = paths.includes(wanted) ? [wanted] : paths.filter((path) => path.endsWith(`.${wanted}`));
  return matches.length === 1 ? layers.findLast(({ scopes }) => scopes?.includes(matches[0]!)) : undefined;
}

/** `fc2` as Keras's VGG has it, for exports that lost such names: the second dense layer, after its activation. */
function numberedDense(layers: Layer[], wanted: string): Layer | undefined {
  if (!/^fc\d+$/.test(wanted) || layers.some(({ name }) => /fc_?\d/i.test(name))) return undefined;
  let layer = layers.filter(({ role }) => role === "dense")[Number(wanted.slice(2)) - 1];
  for (const role of ["bias", "rectifier"]) {
    layer = layers.find((next) => next.role === role && next.inputs.join() === layer?.name) ?? layer;
  }
  return layer;
}

export function activationAt(cutting: Cutting, layer: string): Activation {
  const { name, source, size, trace } = cutting;
  if (layerOf(cutting, layer) !== layer) return firstToken(cutting, sequenceOf(layer));
  const outcome = trace.outcomes.get(layer);
  if (outcome && !isObstacle(outcome)) return outcome;
  const cause = outcome ? `${outcome.operator} "${outcome.layer}" ${outcome.reason}` : "it does not hold activations";
  const isResized = size.width !== source.size.width || size.height !== source.size.height;
  const sizes = isResized
    ? ` The image size is ${size.width}×${size.height}, and the model's own is ${source.size.width}×${source.size.height}.`
    : "";
  throw new InputError(`${name} cannot be cut at "${layer}": ${cause}.${sizes} ${advice(cutting)}`);
}

function firstToken(cutting: Cutting, layer: string): Activation {
  const tokens = activationAt(cutting, layer);
  if (tokens.shape.length !== 2) {
    throw new InputError(
      `${cutting.name} has no class token at "${layer}", whose shape is ${tokens.shape.join("×")}. Leave out ${CLASS_TOKEN}.`,
    );
  }
  const { graph } = cutting.trace;
  const emit = () => graph.node("Gather", [tokens.emit(), graph.integers([0])], { axis: 1 });
  return { shape: [1, tokens.shape[1]!], emit };
}

/** The last map at each of `STRIDES` on the way to the layers in `ends`. */
export function layersAtStrides({ name, source, size, trace }: Cutting, ends: string[]): string[] {
  const encoder = upstreamOf(source.layers, ends).filter(({ role }) => role !== "padding");
  return STRIDES.map((stride) => {
    const layer = encoder.findLast((candidate) => {
      const shape = shapeIn(trace, candidate.name);
      return shape?.length === 3 && !isVector(shape) && 2 ** Math.round(Math.log2(size.width / shape[1]!)) === stride;
    });
    if (layer) return layer.name;
    throw new InputError(
      `${name} has no feature map at stride ${stride}. Choose another backbone, or name three maps with --layer, finest first.`,
    );
  });
}

function advice({ name, source, trace }: Cutting): string {
  // The last layer of each shape: the ends of the model's stages.
  const lastOfShape = new Map<string, string>();
  for (const layer of source.layers.toReversed()) {
    const shape = shapeIn(trace, layer.name)?.join("×");
    const isPlumbing = ["padding", "dropout", "identity", "probability"].includes(layer.role);
    if (shape && !isPlumbing && layer.inputs.length > 0 && !lastOfShape.has(shape)) lastOfShape.set(shape, layer.name);
  }
  const candidates = [...lastOfShape].slice(0, 6).map(([shape, layer]) => `${layer} (${shape})`);
  const listing = `"headstart backbones ${name}" lists every layer.`;
  return candidates.length > 0 ? `Good candidates for --layer: ${candidates.join(", ")}. ${listing}` : listing;
}

function similarLayers(layers: Layer[], wanted: string): string[] {
  const lowerCase = wanted.toLowerCase();
  const pairs = Array.from({ length: lowerCase.length - 1 }, (_, at) => lowerCase.slice(at, at + 2));
  return layers
    .map(({ name }) => ({ name, shared: pairs.filter((pair) => name.toLowerCase().includes(pair)).length }))
    .filter(({ shared }) => shared > 0.7 * pairs.length)
    .sort((a, b) => b.shared - a.shared || a.name.length - b.name.length)
    .slice(0, 3)
    .map(({ name }) => name);
}
