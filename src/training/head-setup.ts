import { z } from "zod";
import { FEATURES } from "../backbones/backbone.js";
import type { StoredExample } from "../data/store/manifest.js";
import type { Store } from "../data/store/store.js";
import { count, fraction, underHeading, type Parsed } from "../io/options.js";
import type { NetworkDefaults } from "./problem.js";
import { standardization } from "./standardization.js";

export const headOptions = underHeading("Training", {
  hidden: z
    .union([z.int().min(0), z.array(count())])
    .transform((units) => (Array.isArray(units) ? units : units > 0 ? [units] : []))
    .meta({ placeholder: "n,n,...", expected: "whole numbers, such as 256 or 256,128" })
    .optional()
    .describe("the widths of the head's hidden layers (default: none)"),
  dropout: fraction()
    .optional()
    .describe("dropout after each hidden layer, or on the features where there is none (default: 0)"),
});

/** What dense layers on a store's features need, whatever they learn. */
export function setUpHead(
  store: Store,
  train: readonly StoredExample[],
  { hidden = [], dropout = 0 }: Parsed<typeof headOptions>,
) {
  const dimension = store.manifest.columns[FEATURES]!.shape[0]!;
  // Each feature adds to the effect of a step on the outputs, so wide inputs need smaller steps to stay stable.
  const restraint = Math.min(1, Math.sqrt(1024 / dimension));
  return {
    layers: { dimension, hidden, dropout },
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
    } satisfies NetworkDefaults,
  };
}
