import assert from "node:assert/strict";
import { defaultBatchSize, defaultLearningRate, defaultReplicas } from "../../dist/training/defaults.js";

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

  it("raise the rate with the root of the rows in a step, up to a limit", () => {
    assert.deepEqual(
      [8, 32, 128, 512, 5000].map((rows) => defaultLearningRate(NETWORK, "sgd", rows)),
      [0.05, 0.1, 0.2, 0.4, 0.4],
    );
  });
});
