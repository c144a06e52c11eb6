import * as z from "zod";
import type { StoredTensor } from "../../io/safetensors.js";
import { quoted } from "../../wording.js";
import type { Architecture, Description, Family } from "./architecture.js";
import { convnext } from "./convnext.js";
import { efficientnet } from "./efficientnet.js";
import { mobilenetV1 } from "./mobilenet-v1.js";
import { resnet } from "./resnet.js";
import type { Settings } from "./settings.js";
import { vgg } from "./vgg.js";
import { visionTransformer } from "./vision-transformer.js";
import { Weights } from "./weights.js";

const FAMILIES: Family[] = [visionTransformer, resnet, convnext, efficientnet, vgg, mobilenetV1];
const KNOWN = "ViT, DeiT, DINOv2, CLIP, SigLIP, ResNet and ConvNeXt, and timm's MobileNet, EfficientNet and VGG";

export interface Described {
  settings: Settings;
  weights: Weights;
  architecture: Architecture;
}

export function describe(settings: Settings): Description {
  for (const name of ["quantization_config", "auto_map"]) settings.get(name, z.never(), undefined as never);
  for (const family of FAMILIES) {
    const description = family(settings);
    if (description) return description;
  }
  const name = settings.timm ?? settings.type;
  throw settings.refusal(
    `${name ? `has the architecture ${quoted(name)}` : "names no architecture"}, and Headstart reads ${KNOWN}`,
  );
}

/** `tensors` have the names of the model's own file, unless they `areRenamed` already. */
export function described(
  settings: Settings,
  tensors: Map<string, StoredTensor>,
  { areRenamed = false } = {},
): Described {
  const description = describe(settings);
  const renamings = areRenamed
    ? []
    : [[/^timm_model\./, ""] satisfies Description["renamings"][number], ...description.renamings];
  const weights = new Weights(settings, tensors, renamings, description.unneeded);
  return { settings, weights, architecture: description.build(weights) };
}
