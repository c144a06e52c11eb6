import { PIXELS, type Backbone, type BackboneInfo } from "../../backbones/backbone.js";
import { InputError } from "../../errors.js";
import { GraphBuilder } from "../../graph/builder.js";
import { encodeModel } from "../../graph/onnx.js";
import { sha256 } from "../../io/sha256.js";
import type { NetworkSetup } from "./head-setup.js";

const IMAGE = "image";
const SIZE = { least: 4, usual: 32, most: 256 };
// Small data sets need more passes than large ones to take enough steps.
const EPOCHS = { least: 5, most: 40, rowsInAll: 200_000 };

export function holdsPixels(backbone: BackboneInfo | null | undefined): backbone is BackboneInfo {
  return backbone?.outputs[IMAGE] !== undefined;
}

/** A backbone that passes its pixels on, so that a CNN's images are stored, predicted and exported like any others. */
export function pixelBackbone(size = SIZE.usual): Backbone {
  if (size < SIZE.least || size > SIZE.most) {
    throw new InputError(
      `--image-size must be from ${SIZE.least} to ${SIZE.most} for --network cnn, not ${size}. Larger images suit a backbone: leave out --network.`,
    );
  }
  const shape = [size, size, 3];
  const graph = new GraphBuilder();
  graph.output(IMAGE, graph.input(PIXELS, "uint8", ["batch", ...shape]), "uint8", ["batch", ...shape]);
  const info = { name: "pixels", layer: "none", width: size, height: size, preprocess: "raw", isFallback: false };
  return {
    info: { ...info, fingerprint: sha256(`pixels ${size}`), outputs: { [IMAGE]: shape } },
    model: encodeModel(graph.model()),
  };
}

export const cnnSetup: NetworkSetup = (store, train, fields, options) => {
  const { hidden = [128], dropout = 0.5, flip = false, shift = 0 } = options;
  const size = store.manifest.backbone!.width;
  if (shift >= size) {
    throw new InputError(
      `--shift ${shift} would move images of ${size}×${size} pixels out of sight. Try ${size >> 3}.`,
    );
  }
  return {
    network: { kind: "cnn", size, hidden, dropout, flip, shift, ...fields },
    constants: {},
    resolved: { hidden, dropout, flip, shift },
    defaults: {
      epochs: Math.min(EPOCHS.most, Math.max(EPOCHS.least, Math.round(EPOCHS.rowsInAll / train.length))),
      batchSize: 16,
      optimizer: "adam",
      learningRate: { adam: 0.001, nesterov: 0.003, sgd: 0.03 },
      maxRateScale: 4,
      weightDecay: 0,
      schedule: "cosine",
      warmup: 0.1,
      patience: 5,
    },
  };
};
