// VGG (Simonyan and Zisserman 2015), as timm has it: the dense layers are convolutions, so any image size fits.
import { batchedProduct } from "../../engine/graph/batched-product.js";
import { constant, type Value } from "../../engine/graph/value.js";
import type { Architecture, Block, Description, Layers } from "./architecture.js";
import type { Settings } from "./settings.js";
import type { Weights } from "./weights.js";

function vggOf(weights: Weights, hasNorms: boolean): Architecture {
  const [blocks, taps]: [Block[], string[]] = [[], []];
  // Every module is numbered, so one number without weights is a pooling.
  for (let index = 0; weights.has(`features.${index}`);) {
    const name = `features.${index}`;
    const how = hasNorms ? { norm: { name: `features.${index + 1}`, epsilon: 1e-5 } } : {};
    index += hasNorms ? 3 : 2;
    blocks.push({
      name: `features.${index - 1}`,
      kind: "convolution",
      run: (maps, layers) => layers.activate("relu", layers.convolution(name, maps, how)),
    });
    if (weights.has(`features.${index}`)) continue;
    taps.push(`features.${index}`);
    blocks.push({
      name: `features.${index++}`,
      kind: "max pool",
      run: (maps, layers) => layers.maxPool(maps, { kernel: 2, stride: 2, padding: 0 }),
    });
  }
  for (const name of ["fc1", "fc2"]) {
    const run = (maps: Value, layers: Layers) => {
      const enough = atLeast(maps, weights.shapeOf(`pre_logits.${name}.weight`)[2] ?? 1);
      return layers.activate("relu", layers.convolution(`pre_logits.${name}`, enough, { padding: 0 }));
    };
    blocks.push({ name, aliases: [`pre_logits.${name}`], kind: "dense", run });
  }
  return { blocks, firstLayer: "features.0", embedding: "fc2", taps };
}

/** Enlarges a map that is smaller than a kernel, as PyTorch's adaptive average pooling does. */
function atLeast(maps: Value, side: number): Value {
  const [rows, columns] = maps.shape.slice(-2) as [number, number];
  if (Math.min(rows, columns) >= side) return maps;
  const matrix = (from: number, isTransposed: boolean) => {
    const to = Math.max(from, side);
    const shares = new Float32Array(from * to);
    for (let target = 0; target < to; target++) {
      const [first, end] = [Math.floor((target * from) / to), Math.ceil(((target + 1) * from) / to)];
      for (let at = first; at < end; at++)
        shares[isTransposed ? at * to + target : target * from + at] = 1 / (end - first);
    }
    return constant(maps.graph, shares, isTransposed ? [from, to] : [to, from]);
  };
  return batchedProduct(matrix(rows, false), batchedProduct(maps, matrix(columns, true)));
}

export function vgg(settings: Settings): Description | undefined {
  if (!/^vgg\d+(_bn)?$/.test(settings.timm ?? "")) return undefined;
  settings.timmArguments(["mlp_ratio"]);
  const build = (weights: Weights) => vggOf(weights, settings.timm!.endsWith("_bn"));
  return { renamings: [], unneeded: /^head\./, usual: { preprocess: "torch" }, build };
}
