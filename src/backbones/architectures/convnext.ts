// ConvNeXt (Liu et al. 2022).
import * as z from "zod";
import { add } from "../../engine/graph/arithmetic.js";
import { activate } from "../../engine/graph/nonlinearities.js";
import type { Value } from "../../engine/graph/value.js";
import {
  type Architecture,
  type Block,
  type Description,
  indices,
  type Layers,
  type Nonlinearity,
} from "./architecture.js";
import type { Settings } from "./settings.js";
import type { Renaming, Weights } from "./weights.js";

interface Variant {
  nonlinearity: Nonlinearity;
  lastEpsilon: number;
  depths?: number[];
}

const EPSILON = 1e-6;

function convNeXt(weights: Weights, variant: Variant): Architecture {
  const depths = indices(weights.count("stages.")).map((stage) => weights.count(`stages.${stage}.blocks.`));
  weights.expect("depths", variant.depths, depths);
  const norm = (name: string, maps: Value, layers: Layers, epsilon = EPSILON) =>
    layers.atEachPosition(maps, (rows) => layers.layerNorm(name, rows, epsilon));
  const patchify = (name: string, maps: Value, layers: Layers) =>
    layers.convolution(name, maps, { stride: weights.shapeOf(`${name}.weight`)[2] ?? 1, padding: 0 });

  function residual(name: string, maps: Value, layers: Layers): Value {
    const change = layers.atEachPosition(layers.convolution(`${name}.conv_dw`, maps), (rows) => {
      const hidden = layers.linear(`${name}.mlp.fc1`, layers.layerNorm(`${name}.norm`, rows, EPSILON));
      return layers.linear(`${name}.mlp.fc2`, activate(variant.nonlinearity, hidden), `${name}.gamma`);
    });
    return add(maps, change);
  }

  const stages = depths.map((depth, stage) =>
    indices(depth).map((index): Block => {
      const [name, downsample] = [`stages.${stage}.blocks.${index}`, `stages.${stage}.downsample`];
      const enter = (maps: Value, layers: Layers) =>
        index === 0 && stage > 0 ? patchify(`${downsample}.1`, norm(`${downsample}.0`, maps, layers), layers) : maps;
      const aliases = index === depth - 1 ? [`stages.${stage}`, `encoder.stages.${stage}`] : [];
      return {
        name,
        aliases,
        kind: "residual block",
        run: (maps, layers) => residual(name, enter(maps, layers), layers),
      };
    }),
  );
  const blocks: Block[] = [
    {
      name: "stem",
      aliases: ["embeddings"],
      kind: "patches",
      run: (image, layers) => norm("stem.1", patchify("stem.0", image, layers), layers),
    },
    ...stages.flat(),
    {
      name: "head.norm",
      aliases: ["pooler_output"],
      kind: "pool and layer norm",
      run: (maps, layers) => norm("head.norm", layers.average(maps), layers, variant.lastEpsilon),
    },
  ];
  return { blocks, firstLayer: "stem.0", embedding: "head.norm", taps: stages.map((stage) => stage.at(-1)!.name) };
}

const FROM_TRANSFORMERS: Renaming[] = [
  [/^convnext\./, ""],
  [/^embeddings\.patch_embeddings/, "stem.0"],
  [/^embeddings\.layernorm/, "stem.1"],
  [/^layernorm/, "head.norm"],
  [/^encoder\./, ""],
  [/\.layers\./, ".blocks."],
  [/\.downsampling_layer/, ".downsample"],
  [/\.dwconv/, ".conv_dw"],
  [/\.layernorm/, ".norm"],
  [/\.pwconv/, ".mlp.fc"],
  [/\.layer_scale_parameter/, ".gamma"],
];
const TIMM_NAME = /^convnext_(atto|femto|pico|nano|tiny|small|base|large|xlarge)$/;

export function convnext(settings: Settings): Description | undefined {
  const common = { unneeded: /^(head\.fc|classifier)\./, usual: { preprocess: "torch" } };
  if (TIMM_NAME.test(settings.timm ?? "")) {
    settings.timmArguments(["depths", "dims", "patch_size", "kernel_sizes", "conv_mlp", "ls_init_value"]);
    return {
      ...common,
      renamings: [],
      build: (weights) => convNeXt(weights, { nonlinearity: "gelu", lastEpsilon: EPSILON }),
    };
  }
  if (settings.type !== "convnext") return undefined;
  const variant = {
    nonlinearity: settings.nonlinearity("hidden_act", "gelu"),
    lastEpsilon: settings.epsilon("layer_norm_eps", 1e-12),
    depths: settings.get("depths", z.array(z.int()), [3, 3, 9, 3]),
  };
  return { ...common, renamings: FROM_TRANSFORMERS, build: (weights) => convNeXt(weights, variant) };
}
