// ResNet (He et al. 2016), with ResNeXt's groups, and the deep stem and pooled shortcut of He et al. 2019.
import * as z from "zod";
import { add } from "../../engine/graph/arithmetic.js";
import { activate } from "../../engine/graph/nonlinearities.js";
import type { Value } from "../../engine/graph/value.js";
import { type Architecture, type Block, type Description, indices, type Layers } from "./architecture.js";
import type { Settings } from "./settings.js";
import type { Renaming, Weights } from "./weights.js";

interface Variant {
  halvesFirstStage: boolean;
  /** As in the paper, where later models give a bottleneck's stride to its 3×3 convolution. */
  stridesFirst: boolean;
  depths?: number[];
}

function resNet(weights: Weights, variant: Variant): Architecture {
  const depths = indices(weights.count("layer", 1)).map((stage) => weights.count(`layer${stage + 1}.`));
  weights.expect("depths", variant.depths, depths);
  const normed = (layers: Layers, maps: Value, name: string, norm: string, stride = 1) =>
    layers.convolution(name, maps, { stride, norm: { name: norm, epsilon: 1e-5 } });

  const stem = weights.has("conv1.0")
    ? [
        ["conv1.0", "conv1.1"],
        ["conv1.3", "conv1.4"],
        ["conv1.6", "bn1"],
      ]
    : [["conv1", "bn1"]];
  function embed(image: Value, layers: Layers): Value {
    let maps = image;
    for (const [index, [name, norm]] of stem.entries())
      maps = activate("relu", normed(layers, maps, name!, norm!, index === 0 ? 2 : 1));
    return layers.maxPool(maps, { kernel: 3, stride: 2, padding: 1 });
  }

  function shortcut(name: string, maps: Value, layers: Layers, stride: number): Value {
    if (weights.has(`${name}.0`)) return normed(layers, maps, `${name}.0`, `${name}.1`, stride);
    return weights.has(name) ? normed(layers, stride > 1 ? layers.halve(maps) : maps, `${name}.1`, `${name}.2`) : maps;
  }

  function residual(name: string, input: Value, layers: Layers, stride: number): Value {
    const count = weights.has(`${name}.conv3`) ? 3 : 2;
    const strided = count === 3 && !variant.stridesFirst ? 2 : 1;
    let maps = input;
    for (let step = 1; step <= count; step++) {
      maps = normed(layers, maps, `${name}.conv${step}`, `${name}.bn${step}`, step === strided ? stride : 1);
      if (step === count) maps = add(maps, shortcut(`${name}.downsample`, input, layers, stride));
      maps = activate("relu", maps);
    }
    return maps;
  }

  const stages = depths.map((depth, stage) =>
    indices(depth).map((index): Block => {
      const name = `layer${stage + 1}.${index}`;
      const stride = index === 0 && (stage > 0 || variant.halvesFirstStage) ? 2 : 1;
      const aliases = index === depth - 1 ? [`layer${stage + 1}`, `encoder.stages.${stage}`] : [];
      return { name, aliases, kind: "residual block", run: (maps, layers) => residual(name, maps, layers, stride) };
    }),
  );
  const blocks = [
    { name: "stem", aliases: ["embedder", "maxpool"], kind: "convolution", run: embed },
    ...stages.flat(),
  ];
  return {
    blocks,
    firstLayer: stem[0]![0]!,
    embedding: blocks.at(-1)!.name,
    taps: ["stem", ...stages.map((stage) => stage.at(-1)!.name)],
  };
}

const FROM_TRANSFORMERS: Renaming[] = [
  [/^resnet\./, ""],
  [/^embedder\.embedder\.convolution/, "conv1"],
  [/^embedder\.embedder\.normalization/, "bn1"],
  [/^encoder\.stages\.(\d+)\.layers/, (_, stage) => `layer${Number(stage) + 1}`],
  [/\.layer\.(\d)\.convolution/, (_, step) => `.conv${Number(step) + 1}`],
  [/\.layer\.(\d)\.normalization/, (_, step) => `.bn${Number(step) + 1}`],
  [/\.shortcut\.convolution/, ".downsample.0"],
  [/\.shortcut\.normalization/, ".downsample.1"],
];
const TIMM_NAME = /^(resnet\d+[cdst]?|resnext\d+d?_\d+x\d+d|wide_resnet\d+_2)$/;
const SHOWN_BY_WEIGHTS = ["layers", "channels", "cardinality", "base_width", "stem_width", "stem_type", "avg_down"];

export function resnet(settings: Settings): Description | undefined {
  const common = { unneeded: /^(fc|classifier)\./, usual: { preprocess: "torch" } };
  if (TIMM_NAME.test(settings.timm ?? "")) {
    settings.timmArguments(SHOWN_BY_WEIGHTS);
    const variant = { halvesFirstStage: false, stridesFirst: false };
    return { ...common, renamings: [], build: (weights) => resNet(weights, variant) };
  }
  if (settings.type !== "resnet") return undefined;
  const variant = {
    halvesFirstStage: settings.flag("downsample_in_first_stage"),
    stridesFirst: settings.flag("downsample_in_bottleneck"),
    depths: settings.get("depths", z.array(z.int()), [3, 4, 6, 3]),
  };
  settings.only("hidden_act", "relu");
  return { ...common, renamings: FROM_TRANSFORMERS, build: (weights) => resNet(weights, variant) };
}
