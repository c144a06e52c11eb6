import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { featurize, run } from "../../dist/index.js";
import { resolveOptions } from "../../dist/runs/resolve-options.js";
import { headstart, readJson, storeOf, trained } from "../support/jobs.js";
import { TINY, tintedFolder } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

const noticesIn = (events, code) => events.filter((event) => event.code === code).map(({ message }) => message);

describe("where an option's value comes from", () => {
  it("is the first of flag, job file, earlier run, store, default and derived", () => {
    const { values, sources } = resolveOptions({
      flags: { epochs: 1 },
      job: { values: { epochs: 2, batchSize: 2 } },
      run: { values: { epochs: 3, batchSize: 3, validation: 0.3 } },
      store: { manifest: { options: { validation: 0.4, test: 0.4 } } },
      derived: { test: 0.5, seed: 5, learningRate: 0.5 },
    });
    assert.deepEqual(
      ["epochs", "batchSize", "validation", "test", "seed", "learningRate"].map((name) => [
        values[name],
        sources[name],
      ]),
      [
        [1, "flag"],
        [2, "job"],
        [0.3, "run"],
        [0.4, "store"],
        [1, "default"],
        [0.5, "derived"],
      ],
    );
  });

  describe("with a run.json as the job", () => {
    let store, first;
    before(async () => (first = await trained((store = await storeOf()), { replicas: 2, dropout: 0.1 })));
    const again = async (job, ...flags) => {
      const out = newFolder();
      const { code, stdout, stderr } = await headstart([
        "train",
        store,
        "--job",
        job,
        "--out",
        out,
        "--json",
        ...flags,
      ]);
      assert.equal(code, 0, stderr);
      return { ...JSON.parse(stdout), out, stderr, options: readJson(out, "run.json").options };
    };

    for (const [flags, options] of [
      [["--optimizer", "adam"], { optimizer: "adam" }],
      [["--replicas", "4"], { replicas: 4 }],
      [["--hidden", "8"], { hidden: [8] }],
      [["--learning-rate", "0.02"], { learningRate: 0.02 }],
      [["--strategy", "gradient"], { strategy: "gradient" }],
    ]) {
      it(`derives anew what follows from ${flags.join(" ")}, and keeps what was given`, async () => {
        const direct = await trained(store, { replicas: 2, dropout: 0.1, ...options });
        assert.equal((await again(join(first.out, "run.json"), ...flags)).weightsSha256, direct.weightsSha256);
      });
    }

    it("repeats the run without a notice, and the repetition still knows what was derived", async () => {
      const repeated = await again(join(first.out, "run.json"));
      assert.deepEqual([repeated.weightsSha256, /no effect/.test(repeated.stderr)], [first.weightsSha256, false]);
      // Adam's 0.001, times the root of 2 replicas × 8 rows over the usual 32.
      const { options } = await again(join(repeated.out, "run.json"), "--optimizer", "adam");
      assert.deepEqual([options.batchSize, options.learningRate], [8, 0.000707]);
    });

    it("tells a derived rate from a given one in a record without sources", async () => {
      const rateAfter = async ({ out }) => {
        const job = join(out, "older.json");
        writeFileSync(job, JSON.stringify({ ...readJson(out, "run.json"), sources: undefined }));
        return (await again(job, "--optimizer", "adam")).options.learningRate;
      };
      assert.equal(await rateAfter(first), 0.000707);
      assert.equal(await rateAfter(await trained(store, { learningRate: 0.02 })), 0.02);
    });
  });

  it("is named for all that --force keeps, and all that it drops", async () => {
    const [photos, out, events] = [await tintedFolder(), newFolder(), []];
    await run(photos, { ...TINY, out, layer: "Relu_11", imageSize: 32, fast: true, test: 0.5, task: "multilabel" });
    await run(photos, { out, force: true, workers: 1, onProgress: (event) => events.push(event) });
    const [kept] = noticesIn(events, "kept-backbone");
    for (const flag of ["tiny.onnx", "--layer Relu_11", "--preprocess tf", "--fast", "--image-size 32"])
      assert.ok(kept.includes(flag), `${flag} in ${kept}`);
    assert.match(noticesIn(events, "kept-options").join(), /--task multilabel/);
    assert.match(noticesIn(events, "dropped-options").join(), /--test 0\.5/);
    const { sources } = readJson(out, "run.json");
    assert.deepEqual([sources.layer, sources.seed, sources.epochs], ["store", "default", "derived"]);
  });

  it("is the store for the shares of a training", async () => {
    const out = newFolder();
    await featurize(await tintedFolder(), { ...TINY, out, test: 0.5 });
    const { splits, out: folder } = await trained(out, { epochs: 1 });
    assert.deepEqual([splits.test.examples, readJson(folder, "run.json").sources.test], [12, "store"]);
  });
});

describe("an option with no effect", () => {
  let store;
  before(async () => (store = await storeOf()));
  const cases = [
    [{ optimizer: "sgd", momentum: 0.5 }, /--momentum 0\.5 has no effect.*uses sgd/],
    [{ threshold: 0.7 }, /--threshold 0\.7 has no effect.*no decision threshold/],
    [{ distance: "l2" }, /--distance l2 has no effect/],
    [{ outerOptimizer: "momentum" }, /--outer-optimizer momentum has no effect/],
    [{ optimizer: "sgd", resetOptimizer: true }, /--reset-optimizer has no effect/],
    [{ validation: 0, patience: 2 }, /--patience 2 has no effect.*no validation split/],
    [{ momentum: 0.5, strategy: "dynamic", threshold: 0.7, distance: "l2", patience: 2 }, /^$/],
  ];
  for (const [options, message] of cases) {
    it(`is told: ${JSON.stringify(options)}`, async () => {
      assert.match(
        noticesIn((await trained(store, { epochs: 1, ...options })).events, "unused-option").join(),
        message,
      );
    });
  }
});
