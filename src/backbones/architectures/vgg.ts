// VGG (Simonyan and Zisserman 2015), as timm has it: the dense layers are convolutions, so any image size fits.
import { activate } from "../../engine/graph/nonlinearities.js";
import { type Value } from "../../engine/graph/value.js";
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
      kind: "convolution block",
      run: (maps, layers) => activate("relu", layers.convolution(name, maps, how)),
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
      const enough = layers.enlarge(maps, weights.shapeOf(`pre_logits.${name}.weight`)[2] ?? 1);
      return activate("relu", layers.convolution(`pre_logits.${name}`, enough, { padding: 0 }));
    };
    blocks.push({ name, aliases: [`pre_logits.${name}`], kind: "dense", run });
  }
  return { blocks, firstLayer: "features.0", embedding: "fc2", taps };
}

export function vgg(settings: Settings): Description | undefined {
  if (!/^vgg\d+(_bn)?$/.test(settings.timm ?? "")) return undefined;
  settings.timmArguments(["mlp_ratio"]);
  const build = (weights: Weights) => vggOf(weights, settings.timm!.endsWith("_bn"));
  return { renamings: [], unneeded: /^head\./, usual: { preprocess: "torch" }, build };
}
