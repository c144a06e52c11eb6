// MobileNet v1 (Howard et al. 2017), in the two forms that TF.js has it in. Only its later blocks are ever built from this.
import { activate } from "../../engine/graph/nonlinearities.js";
import type { Value } from "../../engine/graph/value.js";
import type { StoredTensor } from "../../io/safetensors.js";
import { type Block, type Description, indices, type Layers } from "./architecture.js";
import type { Settings } from "./settings.js";
import type { Renaming, Weights } from "./weights.js";

export const MOBILENET_V1 = { model_type: "tfjs_mobilenet_v1" };

const BLOCKS = 13;
const HALVING = [2, 4, 6, 12];

function separableBlocks(weights: Weights) {
  const unit = (name: string, maps: Value, layers: Layers, stride = 1) => {
    // TensorFlow Hub's graphs have their batch norm folded into a bias.
    const norm = weights.has(`${name}_bn`) && { norm: { name: `${name}_bn`, epsilon: 1e-3 } };
    return activate("relu6", layers.convolution(name, maps, { stride, padding: "same", ...norm }));
  };
  const blocks = indices(BLOCKS).map((index): Block => {
    const number = index + 1;
    const run = (maps: Value, layers: Layers) =>
      unit(`conv_pw_${number}`, unit(`conv_dw_${number}`, maps, layers, HALVING.includes(number) ? 2 : 1), layers);
    return {
      name: weights.has("conv_pw_1_bn") ? `conv_pw_${number}_relu` : `Conv2d_${number}_pointwise`,
      kind: "separable block",
      run,
    };
  });
  return { blocks, firstLayer: "conv_dw_1", embedding: blocks.at(-1)!.name, taps: [] };
}

const FROM_TFJS: Renaming[] = [
  [/.*\/Conv2d_(\d+)_(d|p)\w+wise\//, "conv_$2w_$1/"],
  [/\/(\w*kernel|\w*weights|gamma)$/, ".weight"],
  [/\/(\w+_bn_offset|beta)$/, ".bias"],
  [/\/moving_mean$/, ".running_mean"],
  [/\/moving_variance$/, ".running_var"],
];

export function mobilenetV1({ type }: Settings): Description | undefined {
  if (type !== MOBILENET_V1.model_type) return undefined;
  return {
    renamings: FROM_TFJS,
    unneeded: /^(?!conv_[dp]w_\d+(_bn)?\.)/,
    usual: { preprocess: "tf" },
    build: separableBlocks,
  };
}

/** A TF.js model's weights with PyTorch's order of axes, if it has the layers of a MobileNet v1. */
export function mobileNetTensors(
  named: Map<string, { shape: readonly number[]; data: ArrayLike<number> }>,
): Map<string, StoredTensor> | undefined {
  const pointwise = [...named.keys()].filter((name) =>
    /^conv_pw_\d+\/kernel$|MobilenetV1\/Conv2d_\d+_pointwise\/weights$/.test(name),
  );
  if (pointwise.length !== BLOCKS) return undefined;
  const tensors = [...named].map(([name, { shape, data }]): [string, StoredTensor] => {
    if (shape.length !== 4) return [name, { dtype: "F32", shape, floats: () => Float32Array.from(data) }];
    const [height, width, inputs, outputs] = shape as [number, number, number, number];
    const area = height * width;
    const floats = () =>
      new Float32Array(data.length).map(
        (_, at) =>
          data[((at % area) * inputs + (Math.floor(at / area) % inputs)) * outputs + Math.floor(at / area / inputs)]!,
      );
    return [
      name,
      {
        dtype: "F32",
        shape: name.includes("depthwise") ? [inputs, 1, height, width] : [outputs, inputs, height, width],
        floats,
      },
    ];
  });
  return new Map(tensors);
}
