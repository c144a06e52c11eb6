import { FEATURES, type BackboneInfo } from "../../backbones/backbone.js";

/**
 * Stores and runs of format version 1 did not list the options that made their rows, so those are read off the
 * backbone and the task's details. They also recorded stored pixels as the output of a backbone called "pixels".
 */
export function fromVersion1<Info extends BackboneInfo>(backbone: Info | null, details: object | undefined) {
  const { options, rules } = (details ?? {}) as { options?: object; rules?: object };
  if (!backbone) return { backbone, options: { ...rules } };
  const { name, layer, preprocess, width, height, outputs } = backbone;
  if (outputs.image) return { backbone: null, options: { network: "cnn", imageSize: width } };
  const size = (width === height || !outputs[FEATURES]) && { imageSize: Math.max(width, height) };
  return { backbone, options: { ...options, backbone: name, layer, preprocess, ...size } };
}
