// Networks of inverted residuals, as timm has them: MobileNetV2 (Sandler et al. 2018), MobileNetV3 (Howard et al. 2019),
// and EfficientNet (Tan and Le 2019, 2021).
import { add, multiply } from "../../engine/graph/arithmetic.js";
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
import type { Weights } from "./weights.js";

interface Variant {
  name: RegExp;
  /** Of each stage's first block. */
  strides: number[];
  nonlinearity: Nonlinearity;
  /** Set for MobileNetV3: how many of the first stages use ReLU. */
  reluStages?: number;
}

const STRIDES = [1, 2, 2, 2, 1, 2, 1];
const VARIANTS: Variant[] = [
  { name: /^(tf_)?efficientnet_b\d$|^tf_efficientnetv2_(b\d|s|m|l|xl)$/, strides: STRIDES, nonlinearity: "silu" },
  { name: /^(tf_)?efficientnet_lite\d$|^mobilenetv2_\d+d?$/, strides: STRIDES, nonlinearity: "relu6" },
  { name: /^(tf_)?mobilenetv3_large_\d+d?$/, strides: STRIDES, nonlinearity: "hardSwish", reluStages: 3 },
  { name: /^(tf_)?mobilenetv3_small_\d+$/, strides: [2, 2, 2, 1, 2, 1], nonlinearity: "hardSwish", reluStages: 2 },
];

/** A block's convolutions in order, for each kind of block. The stride is that of the one marked with a star. */
const BLOCKS = [["conv_pw", "conv_dw*", "conv_pwl"], ["conv_exp*", "conv_pwl"], ["conv_dw*", "conv_pw"], ["conv*"]];

function invertedResiduals(weights: Weights, variant: Variant, isFromTensorFlow: boolean): Architecture {
  const isV3 = variant.reluStages !== undefined;
  const normed = (layers: Layers, maps: Value, name: string, norm: string, stride = 1) =>
    layers.convolution(name, maps, {
      stride,
      ...(isFromTensorFlow && { padding: "same" }),
      norm: { name: norm, epsilon: isFromTensorFlow ? 1e-3 : 1e-5 },
    });

  function squeezeAndExcite(name: string, maps: Value, layers: Layers): Value {
    const squeezed = activate(
      isV3 ? "relu" : variant.nonlinearity,
      layers.convolution(`${name}.conv_reduce`, layers.average(maps)),
    );
    return multiply(
      maps,
      activate(isV3 ? "hardSigmoid" : "sigmoid", layers.convolution(`${name}.conv_expand`, squeezed)),
    );
  }

  function block(name: string, input: Value, layers: Layers, stride: number, nonlinearity: Nonlinearity): Value {
    const nameOf = (step: string) => `${name}.${step.replace("*", "")}`;
    const steps = BLOCKS.find((kind) => kind.every((step) => weights.has(nameOf(step)))) ?? BLOCKS[0]!;
    let maps = input;
    for (const [index, step] of steps.entries()) {
      const isProjection = index > 0 && index === steps.length - 1;
      if (isProjection && weights.has(`${name}.se`)) maps = squeezeAndExcite(`${name}.se`, maps, layers);
      maps = normed(layers, maps, nameOf(step), `${name}.bn${index + 1}`, step.endsWith("*") ? stride : 1);
      if (!isProjection) maps = activate(nonlinearity, maps);
    }
    const keepsShape = stride === 1 && String(maps.shape) === String(input.shape);
    return keepsShape && !(isV3 && steps.length === 1) ? add(input, maps) : maps;
  }

  const stages = indices(Math.min(variant.strides.length, weights.count("blocks."))).map((stage) => {
    const [depth, nonlinearity] = [
      weights.count(`blocks.${stage}.`),
      stage < (variant.reluStages ?? 0) ? "relu" : variant.nonlinearity,
    ] as const;
    return indices(depth).map((index): Block => {
      const [name, stride] = [`blocks.${stage}.${index}`, index === 0 ? variant.strides[stage]! : 1];
      const aliases = index === depth - 1 ? [`blocks.${stage}`] : [];
      return {
        name,
        aliases,
        kind: "inverted residual",
        run: (maps, layers) => block(name, maps, layers, stride, nonlinearity),
      };
    });
  });
  // MobileNetV3 pools before its last convolution, and the others after it.
  const head = (maps: Value, layers: Layers) =>
    isV3 ? layers.convolution("conv_head", layers.average(maps)) : normed(layers, maps, "conv_head", "bn2");
  const blocks: Block[] = [
    {
      name: "conv_stem",
      kind: "convolution",
      run: (image, layers) => activate(variant.nonlinearity, normed(layers, image, "conv_stem", "bn1", 2)),
    },
    ...stages.flat(),
    {
      name: "conv_head",
      kind: "convolution",
      run: (maps, layers) => activate(variant.nonlinearity, head(maps, layers)),
    },
  ];
  const taps = [...stages.map((stage) => stage.at(-1)!.name), ...(isV3 ? [] : ["conv_head"])];
  return { blocks, firstLayer: "conv_stem", embedding: "conv_head", taps };
}

export function efficientnet(settings: Settings): Description | undefined {
  const variant = VARIANTS.find(({ name }) => name.test(settings.timm ?? ""));
  if (!variant) return undefined;
  settings.timmArguments([]);
  const build = (weights: Weights) => invertedResiduals(weights, variant, settings.timm!.startsWith("tf_"));
  return { renamings: [], unneeded: /^classifier\./, usual: { preprocess: "torch" }, build };
}
