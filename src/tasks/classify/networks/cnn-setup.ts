import { IMAGE } from "../../../data/store/manifest.js";
import type { Size } from "../../../engine/graph/tensor.js";
import { InputError } from "../../../errors.js";
import { cnn } from "./cnn.js";
import type { NetworkSetup } from "./head-setup.js";

const SIZE = { least: 4, usual: 32, most: 256 };
// Small data sets need more passes than large ones to take enough steps.
const EPOCHS = { least: 5, most: 40, rowsInAll: 200_000 };

/** The size that a CNN's images are stored at. */
export function pixelSize(size = SIZE.usual): Size {
  if (size < SIZE.least || size > SIZE.most) {
    throw new InputError(
      `--image-size must be from ${SIZE.least} to ${SIZE.most} for --network cnn, not ${size}. Larger images suit a backbone: leave out --network.`,
    );
  }
  return { width: size, height: size };
}

export const cnnSetup: NetworkSetup = (store, train, { fields, constants }, options) => {
  const { hidden = [128], dropout = 0.5, flip = false, shift = 0 } = options;
  const size = store.manifest.columns[IMAGE]!.shape[0]!;
  if (shift >= size) {
    throw new InputError(
      `--shift ${shift} would move images of ${size}×${size} pixels out of sight. Try ${size >> 3}.`,
    );
  }
  return {
    network: cnn({ kind: "cnn", size, hidden, dropout, flip, shift, ...fields }),
    constants,
    derived: { hidden, dropout, flip, shift },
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
