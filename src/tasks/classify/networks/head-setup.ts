import { FEATURES } from "../../../backbones/backbone.js";
import type { Learning, Store, StoredExample } from "../../../runs/task.js";
import { standardization } from "../../../training/standardization.js";
import type { TrainingOptions } from "../options.js";
import { head } from "./head.js";

export interface ClassifierFields {
  classes: number;
  labelSmoothing: number;
  weighsClasses: boolean;
}

export type NetworkSetup = (
  store: Store,
  train: readonly StoredExample[],
  fields: ClassifierFields,
  options: TrainingOptions,
) => Pick<Learning, "network" | "constants" | "defaults" | "resolved">;

export const headSetup: NetworkSetup = (store, train, fields, { hidden = [], dropout = 0 }) => {
  const dimension = store.manifest.columns[FEATURES]!.shape[0]!;
  // Each feature adds to the effect of a step on the outputs, so wide inputs need smaller steps to stay stable.
  const restraint = Math.min(1, Math.sqrt(1024 / dimension));
  return {
    network: head({ kind: "head", dimension, hidden, dropout, ...fields }),
    constants: standardization(store, FEATURES, train),
    resolved: { hidden, dropout },
    defaults: {
      epochs: 20,
      batchSize: 32,
      optimizer: "nesterov",
      // A hidden layer starts small, and needs larger steps to grow.
      learningRate: { nesterov: (hidden.length > 0 ? 0.025 : 0.01) * restraint, sgd: 0.1 * restraint, adam: 0.001 },
      maxRateScale: 16,
      weightDecay: 0.001,
      schedule: "cosine",
      warmup: 0.1,
      patience: 0,
    },
  };
};
