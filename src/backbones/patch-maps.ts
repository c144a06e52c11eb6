// A transformer's patch tokens as maps, and any backbone's maps as patches to compare.
import { DATA_TYPE } from "../engine/graph/onnx.js";
import type { Size } from "../engine/graph/tensor.js";
import type { Output } from "./assemble.js";
import { type Cutting, layerOf, layersAtStrides } from "./cut.js";
import { findDepths } from "./depths.js";
import { type Activation, MOST_EXTRA_TOKENS, shapeIn, upstreamOf } from "./source-model.js";

/** An early, a middle and the last sequence on the way to `ends`. Undefined for a model that has maps of its own. */
export function patchLayers(cutting: Cutting, ends: string[]): string[] | undefined {
  const isSequence = (layer: string) => shapeIn(cutting.trace, layerOf(cutting, layer))?.length === 2;
  const depths = findDepths(cutting, ends)?.deviations ?? [];
  if (depths.length === 0 || !depths.every(isSequence)) return undefined;
  return [0.25, 0.7, 1].map((share) => depths[Math.ceil(share * depths.length) - 1]!);
}

/** The nearest size that cuts no patch. An exported transformer has only the size that its position embeddings fit. */
export function sizeInPatches({ source, size }: Cutting, { width, height }: Size): Size {
  const side = source.architecture?.patches?.side;
  const whole = (length: number) => side! * Math.max(1, Math.round(length / side!));
  return side ? { width: whole(width), height: whole(height) } : size;
}

/** A sequence without the tokens that are no patches, in the patches' places. Anything else is left as it is. */
export function asMap({ source, size, trace: { graph } }: Cutting, activation: Activation): Activation {
  if (activation.shape.length !== 2) return activation;
  const [tokens, channels] = activation.shape as [number, number];
  const side = source.architecture?.patches?.side;
  const rows = Math.floor(side ? size.height / side : Math.sqrt((tokens * size.height) / size.width));
  const columns = Math.floor(side ? size.width / side : (rows * size.width) / size.height);
  const first = tokens - rows * columns;
  if (tokens === 1 || first < 0 || (!side && first > MOST_EXTRA_TOKENS)) return activation;
  const emit = () => {
    const places = graph.integers(Array.from({ length: rows * columns }, (_, at) => first + at));
    const patches = graph.node("Transpose", [graph.node("Gather", [activation.emit(), places], { axis: 1 })], {
      perm: [0, 2, 1],
    });
    return graph.node("Reshape", [patches, graph.integers([-1, channels, rows, columns])]);
  };
  return { shape: [rows, columns, channels], emit };
}

/** A convolutional model's last map at stride 8, and one two thirds through stride 16. Later ones know classes, not details. */
export function middleLayers(cutting: Cutting, ends: string[]): string[] {
  const [fine, coarse] = layersAtStrides(cutting, ends) as [string, string];
  const kindOf = (name: string) => `${name.replace(/\d+/g, "")} ${shapeIn(cutting.trace, name)?.join()}`;
  const alike = upstreamOf(cutting.source.layers, [coarse]).filter(({ name }) => kindOf(name) === kindOf(coarse));
  return [fine, alike[Math.ceil((2 * alike.length) / 3) - 1]?.name ?? coarse];
}

/** The maps side by side at each position of the first, as float16 [rows, columns, channels] of length 1. */
export function patchesOf(
  { trace: { graph } }: Cutting,
  maps: Activation[],
  isAveraged: boolean,
): Omit<Output, "name"> {
  const [rows, columns] = maps[0]!.shape as [number, number];
  const parts = maps.map((map) => {
    const [height, width, channels] = map.shape as [number, number, number];
    const averaged = isAveraged
      ? graph.node("AveragePool", [map.emit()], { kernel_shape: [3, 3], pads: [1, 1, 1, 1] })
      : map.emit();
    const flat = graph.node("Reshape", [averaged, graph.integers([-1, channels, height * width])]);
    // So that a patch of zeros has a direction too.
    const patches = graph.node("Add", [graph.node("Transpose", [flat], { perm: [0, 2, 1] }), graph.scalar(1e-6)]);
    const under = (at: number) =>
      Math.floor((Math.floor(at / columns) * height) / rows) * width + Math.floor(((at % columns) * width) / columns);
    const places = graph.integers(Array.from({ length: rows * columns }, (_, at) => under(at)));
    const unit = graph.node("Mul", [
      graph.node("LpNormalization", [patches], { axis: 2 }),
      graph.scalar(maps.length ** -0.5),
    ]);
    return graph.node("Gather", [unit, places], { axis: 1 });
  });
  const shape = [rows, columns, maps.reduce((sum, map) => sum + map.shape[2]!, 0)];
  const whole = graph.node("Reshape", [graph.node("Concat", parts, { axis: 2 }), graph.integers([-1, ...shape])]);
  return { value: graph.node("Cast", [whole], { to: DATA_TYPE.float16 }), shape, type: "float16" };
}
