// A transformer's patch tokens, as maps for segmentation. All three have the same stride.
import type { Size } from "../engine/graph/tensor.js";
import { type Cutting, layerOf } from "./cut.js";
import { findDepths } from "./depths.js";
import { type Activation, MOST_EXTRA_TOKENS, shapeIn } from "./source-model.js";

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
