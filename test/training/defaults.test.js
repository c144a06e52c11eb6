import assert from "node:assert/strict";
import { parseOptions } from "../../dist/options.js";
import { head } from "../../dist/tasks/classify/networks/head.js";
import { defaultBatchSize, defaultLearningRate, defaultReplicas, recipeFor } from "../../dist/training/defaults.js";
import { recipeOptions } from "../../dist/training/options.js";
import { assertClose } from "../support/assertions.js";

const NETWORK = { batchSize: 32, learningRate: { sgd: 0.1 }, maxRateScale: 16 };

describe("training defaults", () => {
  it("use every worker that can be given eight full batches an epoch", () => {
    assert.deepEqual(
      [100, 800, 100_000].map((rows) => defaultReplicas(rows, 32, 16)),
      [1, 3, 16],
    );
  });

  it("shrink the batch only where many replicas share few rows", () => {
    assert.deepEqual(
      [1, 8, 32, 500].map((replicas) => defaultBatchSize(NETWORK, 3030, replicas)),
      [32, 32, 12, 8],
    );
  });

  it("sync less often where more replicas' states must cross the network", () => {
    const shape = { dimension: 1024, hidden: [], dropout: 0, classes: 100, labelSmoothing: 0, weighsClasses: false };
    const problem = {
      network: head({ kind: "head", ...shape }),
      splits: { train: { examples: { count: 10_000_000 } } },
      defaults: {
        ...NETWORK,
        epochs: 1,
        optimizer: "sgd",
        weightDecay: 0,
        schedule: "constant",
        warmup: 0,
        patience: 0,
      },
    };
    const frequencyFor = (replicas) =>
      recipeFor(problem, parseOptions("train", recipeOptions, { replicas }), 1).options.averagingFrequency;
    // A step counts as 0.378 ms, and a sync as 5 ms and 3.075 ms a replica: eight syncs are worth 236 or 1,148 steps.
    assertClose(frequencyFor(2), 236, 2);
    assertClose(frequencyFor(16), 1148, 15);
  });

  it("raise the rate with the root of the rows in a step, up to a limit", () => {
    assert.deepEqual(
      [8, 32, 128, 512, 5000].map((rows) => defaultLearningRate(NETWORK, "sgd", rows)),
      [0.05, 0.1, 0.2, 0.4, 0.4],
    );
  });
});
