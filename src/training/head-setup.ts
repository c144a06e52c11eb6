import * as z from "zod";
import type { StoredExample } from "../data/store/manifest.js";
import type { Store } from "../data/store/store.js";
import type { headFields } from "../engine/layers/head.js";
import type { Constants, Network } from "../engine/network.js";
import { InputError } from "../errors.js";
import { count, fraction, type Parsed, underHeading } from "../options.js";
import { HeadInput, isPlain, type Preparation } from "./head-input.js";
import type { NetworkDefaults, Preparations } from "./problem.js";

export const preparationOptions = underHeading("Training", {
  depthWeight: z
    .number()
    .min(0)
    .max(100)
    .optional()
    .describe("what the statistics from several depths count for beside the embedding (default: searched)"),
  whiten: z
    .int()
    .min(0)
    .max(512)
    .optional()
    .describe("how many of the features' strongest directions to scale down (default: searched)"),
});

export const headOptions = underHeading("Training", {
  ...preparationOptions,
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

type Layers = z.infer<z.ZodObject<Omit<typeof headFields, "classes">>>;

const BATCH = 32;
const FIXED = { depthWeight: 1, whiten: 64 };
// Whitened features are learned in fewer, larger steps. Small data still needs enough of them.
const SHORT = { leastEpochs: 8, mostEpochs: 20, rowsInAll: 24_000, rateFactor: 2 };

/** What dense layers on a store's features need, whatever they learn. It begins with the plain embedding. */
export function setUpHead(
  store: Store,
  train: readonly StoredExample[],
  { hidden = [], dropout = 0, ...given }: Parsed<typeof headOptions>,
  task: { network: (layers: Layers) => Network; constants: Constants; leastSteps?: number; usuallyWhitens?: false },
) {
  const input = new HeadInput(store, train);
  const { dimension, depths } = input;
  if (given.depthWeight && depths === 0) {
    throw new InputError(
      `${store.folder} holds no statistics from several depths, so --depth-weight must be 0. Featurize into a new store, without --layer, to get them.`,
    );
  }
  const defaultsFor = (preparation: Preparation): NetworkDefaults => {
    const isShort = !isPlain(preparation) && hidden.length === 0;
    const shortEpochs = Math.min(
      SHORT.mostEpochs,
      Math.max(SHORT.leastEpochs, Math.round(SHORT.rowsInAll / train.length)),
    );
    // Each feature adds to the effect of a step on the outputs, so wide inputs need smaller steps to stay stable.
    const pace = isPlain(preparation) ? Math.min(1, Math.sqrt(1024 / dimension)) : isShort ? SHORT.rateFactor : 1;
    return {
      epochs: Math.max(isShort ? shortEpochs : 20, Math.ceil((task.leastSteps ?? 0) / Math.ceil(train.length / BATCH))),
      batchSize: BATCH,
      optimizer: "nesterov",
      // A hidden layer starts small, and needs larger steps to grow.
      learningRate: { nesterov: (hidden.length > 0 ? 0.025 : 0.01) * pace, sgd: 0.1 * pace, adam: 0.001 },
      maxRateScale: 16,
      weightDecay: 0.001,
      schedule: "cosine",
      warmup: 0.1,
      patience: 0,
      keepsLast: isShort,
    };
  };
  const depthWeight = given.depthWeight ?? (depths > 0 ? FIXED.depthWeight : 0);
  const { usuallyWhitens = true } = task;
  const whiten =
    given.whiten ?? (depths > 0 && usuallyWhitens ? Math.min(FIXED.whiten, input.mostWhitened(depthWeight)) : 0);
  if (whiten >= dimension + (depthWeight > 0 ? depths : 0)) {
    throw new InputError(
      `--whiten ${whiten} is not below the number of features. Try ${input.mostWhitened(depthWeight)} or less.`,
    );
  }
  return {
    network: task.network({ dimension, hidden, dropout }),
    constants: { ...input.plain, ...task.constants },
    defaults: defaultsFor({ depthWeight: 0, whiten: 0 }),
    derived: { hidden, dropout },
    preparations: {
      fixed: { depthWeight, whiten },
      hasDepths: depths > 0,
      usuallyWhitens,
      mostWhitened: (weight) => input.mostWhitened(weight),
      defaultsFor,
      async prepare(preparation) {
        const reading = {
          ...(preparation.depthWeight > 0 && { depths }),
          ...(preparation.whiten > 0 && { whiten: preparation.whiten }),
        };
        return {
          network: task.network({ dimension, ...reading, hidden, dropout }),
          constants: { ...(await input.constants(preparation)), ...task.constants },
          defaults: defaultsFor(preparation),
        };
      },
    } satisfies Preparations,
  };
}
