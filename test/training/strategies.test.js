import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { decodeSafetensors } from "../../dist/io/safetensors.js";
import { assertClose } from "../support/assertions.js";
import { clusters, storeOf, trained } from "../support/jobs.js";

const BASE = { replicas: 4, batchSize: 4, averagingFrequency: 2, epochs: 8, hidden: 8, dropout: 0.2 };

describe("strategies", () => {
  let store, periodic, once;
  const run = (options) => trained(store, { ...BASE, ...options });
  const rounds = ({ events }) => events.filter(({ type }) => type === "round");
  before(async () => {
    store = await storeOf(clusters({ rows: 240, dimension: 20 }));
    [periodic, once] = [await run({}), await run({ strategy: "once" })];
  });

  it("periodic syncs in every round, and once only in the last", () => {
    // 168 training rows give 42 a replica: 11 steps, so 6 rounds, an epoch.
    assert.deepEqual([periodic.training.rounds, periodic.training.syncs], [48, 48]);
    assert.deepEqual([once.training.rounds, once.training.syncs], [48, 1]);
    assert.notEqual(once.weightsSha256, periodic.weightsSha256);
  });

  it("dynamic with threshold 0 equals periodic", async () => {
    assert.equal((await run({ strategy: "dynamic", threshold: 0 })).weightsSha256, periodic.weightsSha256);
  });

  it("dynamic with an infinite threshold equals once, and sends no more", async () => {
    const dynamic = await run({ strategy: "dynamic", threshold: Infinity });
    assert.equal(dynamic.weightsSha256, once.weightsSha256);
    assert.equal(dynamic.training.bytesExchanged, once.training.bytesExchanged);
  });

  it("dynamic syncs exactly where a replica passes the threshold, and at the end", async () => {
    const checks = rounds(await run({ strategy: "dynamic", threshold: 2 }));
    assert.ok(checks.pop().synced);
    assert.ok(checks.some(({ synced }) => synced) && checks.some(({ synced }) => !synced));
    for (const { synced, divergence } of checks) assert.equal(synced, divergence > 2);
  });

  it("dynamic calibrates on the first whole interval after warm-up, and then waits at most nine rounds", async () => {
    // Wide enough for the weights to outweigh the constants and labels that go with every job.
    const [dynamic, always] = [await run({ strategy: "dynamic", hidden: 100 }), await run({ hidden: 100 })];
    const syncs = rounds(dynamic).filter(({ synced }) => synced);
    assert.deepEqual(
      syncs.slice(0, 2).map(({ round }) => round),
      [6, 12],
    );
    assert.equal(dynamic.training.threshold, syncs[1].divergence);
    assert.equal(Math.max(...syncs.slice(1).map(({ round }, i) => round - syncs[i].round)), 9);
    assert.ok(dynamic.training.bytesExchanged < always.training.bytesExchanged / 4);
  });

  it("dynamic measures the sum of absolute changes, or their L2 norm", async () => {
    // A head without hidden layers starts at 0, so after one round its distance is the norm of its weights.
    const plain = {
      replicas: 1,
      hidden: 0,
      averagingFrequency: 100,
      validation: 0,
      schedule: "constant",
      learningRate: 0.01,
    };
    const { tensors } = decodeSafetensors(
      readFileSync(join((await run({ ...plain, epochs: 1 })).out, "model.safetensors")),
    );
    const weights = [...tensors["output.weight"].data, ...tensors["output.bias"].data];
    const norms = { l1: weights.reduce((sum, value) => sum + Math.abs(value), 0), l2: Math.hypot(...weights) };
    for (const [distance, norm] of Object.entries(norms)) {
      assertClose(rounds(await run({ ...plain, epochs: 2, strategy: "dynamic", distance }))[0].divergence, norm, 1e-6);
    }
  });

  it("counts the bytes of each state that travels, and about half of them in float16", async () => {
    const wide = { hidden: 200, validation: 0, epochs: 1, averagingFrequency: 100, workers: 4 };
    const [full, half] = [await run(wide), await run({ ...wide, transfer: "float16" })];
    const stateBytes = 4 * 2 * (20 * 200 + 200 + 200 * 3 + 3);
    assertClose(full.training.bytesExchanged / (4 * 2 * stateBytes), 1, 0.01);
    assertClose(half.training.bytesExchanged / full.training.bytesExchanged, 0.5, 0.01);
    // One thread gets the start once, and averages its four replicas before it answers.
    assertClose((await run({ ...wide, workers: 1 })).training.bytesExchanged / (2 * stateBytes), 1, 0.02);
  });

  const STRATEGIES = [
    { strategy: "periodic", outerMomentum: 0.5, transfer: "float16" },
    { strategy: "dynamic", optimizer: "adam" },
    { strategy: "once" },
    { strategy: "gradient", averagingFrequency: 1 },
  ];
  for (const options of STRATEGIES) {
    it(`${options.strategy} gives the same weights on 1 and 3 workers, and after an interruption`, async () => {
      const whole = await run(options);
      const controller = new AbortController();
      const out = join(whole.out, "again");
      const onProgress = ({ type, round }) => type === "round" && round === 29 && controller.abort();
      await assert.rejects(run({ ...options, out, workers: 3, signal: controller.signal, onProgress }), {
        name: "AbortError",
      });
      const resumed = await trained(store, { out, resume: true, workers: 2 });
      assert.equal(resumed.events.find(({ type }) => type === "plan").round > 0, options.strategy !== "once");
      assert.equal(resumed.weightsSha256, whole.weightsSha256);
      for (const name of ["syncs", "rounds", "examples", "threshold"])
        assert.equal(resumed.training[name], whole.training[name]);
    });
  }

  it("refuses a frequency for the gradient strategy", () =>
    assert.rejects(run({ strategy: "gradient" }), /syncs at every step.*Leave out --averaging-frequency/));
});
