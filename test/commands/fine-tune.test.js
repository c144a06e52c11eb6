import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { loadBackbone } from "../../dist/backbones/load.js";
import { Store } from "../../dist/data/store/store.js";
import { Session } from "../../dist/engine/graph/session.js";
import { evaluate, exportModel, featurize, predict, run, train } from "../../dist/index.js";
import { usable } from "../../dist/io/machine.js";
import { Random } from "../../dist/random.js";
import { decoderFor } from "../../dist/runs/featurizing/embed-job.js";
import { planStems } from "../../dist/runs/tuning/stem-stores.js";
import { referenceModel } from "../backbones/references.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { headstart, readCsv, readJson } from "../support/jobs.js";
import { stoppingAt, tintedFolder, TINY } from "../support/life.js";
import { requireRedis, startRedis, startWorker } from "../support/redis.js";
import { newFolder } from "../tasks/support/data.js";

const BIN = fileURLToPath(new URL("../../bin/headstart.cjs", import.meta.url));

// Its weights are random and its embedding has 16 values, so frozen it tells little.
const FEATURES = { backbone: referenceModel("resnet-basic"), imageSize: 64, fit: "stretch", fineTune: 5, workers: 1 };
const TRAINING = {
  replicas: 2,
  epochs: 12,
  learningRate: 0.02,
  validation: 0.2,
  depthWeight: 0,
  search: false,
  workers: 1,
};

/** Waves across, down or aslant, in any colour and phase, under noise. */
async function waves() {
  const [files, random] = [{}, new Random("waves")];
  for (let image = 0; image < 240; image++) {
    const [kind, phase, colour] = [image % 3, 7 * random.fraction(), [0, 1, 2].map(() => 60 + random.below(130))];
    const colourAt = (x, y) =>
      colour.map((level) => level + 40 * Math.sin(phase + 0.6 * [x, y, x + y][kind]) + random.below(20));
    files[`${["across", "down", "aslant"][kind]}/${image}.png`] = await picture(32, 32, colourAt).png().toBuffer();
  }
  return writeTree(scratchFolder(), files);
}

describe("--fine-tune", () => {
  let photos, out, metrics, store;
  before(async () => {
    [photos, out] = [await waves(), newFolder()];
    metrics = await run(photos, { ...FEATURES, ...TRAINING, out });
    store = join(out, "features");
  });

  it("learns what the frozen model cannot, and counts examples and not views", () => {
    const { tuning, splits } = metrics;
    assert.deepEqual([tuning.chosen, tuning.candidates.map(({ blocks }) => blocks)], [1, [0, 5]]);
    assert.ok(
      splits.test.accuracy > 0.9 && tuning.candidates[0].score < 0.8,
      JSON.stringify([tuning, splits.test.accuracy]),
    );
    assert.equal(splits.train.examples + splits.validation.examples + splits.test.examples, 240);
  });

  it("gives an ordinary run, whose predictions, evaluation and export agree", async () => {
    const { path, predicted, confidence } = readCsv(out, "predictions.csv").find(({ split }) => split === "test");
    const [found] = await predict(out, join(photos, path), { explain: scratchFolder(), workers: 1 });
    assert.deepEqual([found.label, found.heatMap.length, typeof found.unfamiliar], [predicted, 14, "boolean"]);
    assertClose(found.confidence, Number(confidence), 0.01);
    assert.ok((await evaluate(out, photos, { workers: 1 })).splits.test.accuracy > 0.9);

    const { files } = await exportModel(out, { out: join(scratchFolder(), "model.onnx") });
    const session = await Session.create(readFileSync(files[0]));
    const data = await decoderFor(readJson(out, "run.json").tuned.backbone)(readFileSync(join(photos, path)));
    const { probabilities } = await session.run({ pixels: { type: "uint8", shape: [1, 64, 64, 3], data } });
    await session.release();
    assertClose(Math.max(...probabilities.data), found.confidence, 1e-4);
    await assert.rejects(exportModel(out, { format: "tfjs", out: newFolder() }), /needs its fine-tuned backbone/);
    await assert.rejects(evaluate(out, store, { workers: 1 }), /give the images themselves/);
  });

  it("shows both models in the report", async function () {
    const browser = await launchBrowser(this);
    await withPage(browser, pathToFileURL(join(out, "report.html")).href, async (page) => {
      assert.match(await page.getByRole("table", { name: "models" }).innerText(), /frozen[^]*5 blocks tuned\s+kept/);
    }).finally(() => browser.close());
  });

  it("gives the same weights apart, after an interruption, and from its record", async () => {
    const [apart, resumed] = [newFolder(), newFolder()];
    await featurize(photos, { ...FEATURES, workers: 2, out: apart });
    assert.equal(
      (await train(apart, { ...TRAINING, workers: 2, out: newFolder() })).weightsSha256,
      metrics.weightsSha256,
    );
    await assert.rejects(
      run(photos, {
        ...FEATURES,
        ...TRAINING,
        out: resumed,
        ...stoppingAt(({ type, round }) => type === "round" && round === 5),
      }),
    );
    for (const change of [{ fineTune: 0 }, { fineTune: 3 }, { views: 2 }, { flip: true }])
      await assert.rejects(run(photos, { ...change, resume: true, workers: 1, out: resumed }), /This run began with/);
    assert.equal((await run(photos, { resume: true, workers: 1, out: resumed })).weightsSha256, metrics.weightsSha256);
    const { stdout } = await headstart(["run", photos, "--job", join(out, "run.json"), "--out", newFolder(), "--json"]);
    assert.equal(JSON.parse(stdout).weightsSha256, metrics.weightsSha256);
  });

  it("gives the same weights on Redis, with a worker killed", async function () {
    requireRedis(this);
    const redis = await startRedis();
    const workers = await Promise.all(["a", "b"].map((name) => startWorker(redis.url, name, scratchFolder())));
    const onProgress = ({ type, round }) => type === "round" && round === 3 && workers[0].kill();
    try {
      const options = { ...FEATURES, ...TRAINING, workers: undefined, redis: redis.url, out: newFolder(), onProgress };
      assert.equal((await run(photos, options)).weightsSha256, metrics.weightsSha256);
    } finally {
      await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
    }
  });

  it("keeps the very model of a frozen run where tuning gains nothing", async () => {
    const frozen = await train(store, {
      fineTune: 0,
      replicas: 2,
      validation: 0.2,
      depthWeight: 0,
      search: false,
      workers: 1,
      out: newFolder(),
    });
    const { tuning, weightsSha256 } = await train(store, {
      ...TRAINING,
      epochs: 1,
      learningRate: 1e-9,
      out: newFolder(),
    });
    assert.deepEqual([tuning.chosen, weightsSha256], [0, frozen.weightsSha256]);
  });

  it("serves several labels an image", async () => {
    const rows = readCsv(out, "predictions.csv").map(
      ({ path, label }) => `${path},${Number(label !== "down")},${Number(label !== "across")}`,
    );
    const labels = join(writeTree(scratchFolder(), { "labels.csv": ["path,x,y", ...rows].join("\n") }), "labels.csv");
    const { tuning } = await run(photos, { ...FEATURES, ...TRAINING, task: "multilabel", labels, out: newFolder() });
    assert.ok(tuning.chosen === 1 && tuning.candidates[1].score > 0.95, JSON.stringify(tuning));
  });

  it("tunes the cheapest of a list of backbones beside the one that is better frozen", async () => {
    const { backbone, ...shared } = FEATURES;
    const backbones = [backbone, referenceModel("resnet-bottleneck")];
    const tunedOf = async (list) => {
      const options = { ...shared, ...TRAINING, backbones: list, fineTune: 2, views: 1, epochs: 1, out: newFolder() };
      return (await run(photos, options)).tuning.candidates.map((one) => backbones.indexOf(one.backbone));
    };
    const [[best, ...first], [, ...second]] = [await tunedOf(backbones), await tunedOf(backbones.toReversed())];
    assert.deepEqual(best === 0 ? [first, second] : [second, first], [[1 - best, best], [best]]);
  });

  it("keeps the maps that a training reads, though the store is replaced meanwhile", async () => {
    const shared = newFolder();
    await featurize(photos, { ...FEATURES, out: shared });
    const replace = [BIN, "featurize", photos, "--force", "--workers", "1", "--out", shared, "--quiet"];
    const onProgress = ({ type, round }) => type === "round" && round === 2 && execFileSync(process.execPath, replace);
    assert.equal(
      (await train(shared, { ...TRAINING, onProgress, out: newFolder() })).weightsSha256,
      metrics.weightsSha256,
    );
  });

  it("leaves a store's maps as they were when a featurizing with other blocks is interrupted", async () => {
    const own = newFolder();
    await featurize(photos, { ...FEATURES, views: 2, flip: true, out: own });
    const quick = { ...TRAINING, epochs: 1 };
    const { weightsSha256, tuning } = await train(own, { ...quick, validation: 0, out: newFolder() });
    for (const change of [{ fineTune: 3 }, { views: 3 }]) {
      const stop = stoppingAt(({ stage }) => stage === "views");
      await assert.rejects(featurize(photos, { ...FEATURES, ...change, ...stop, out: own }));
    }
    const again = await train(own, { ...quick, validation: 0, out: newFolder() });
    assert.deepEqual([again.weightsSha256, again.tuning], [weightsSha256, tuning]);
    const unsmoothed = await train(own, { ...quick, validation: 0, labelSmoothing: 0, out: newFolder() });
    assert.notEqual(unsmoothed.weightsSha256, weightsSha256);
    assert.equal((await train(own, { ...quick, fineTune: 0, out: newFolder() })).tuning, undefined);
    await assert.rejects(train(store, { ...quick, flip: true, out: newFolder() }), /--flip does not apply/);
  });

  it("resumes a frozen run as one, though its store has the preset that tunes", async () => {
    const [few, own] = [await tintedFolder(), newFolder()];
    const shared = { search: false, workers: 1, epochs: 3, out: own };
    await run(few, { ...shared, preset: "best", backbone: FEATURES.backbone, imageSize: 64, views: 1 });
    await assert.rejects(run(few, { ...shared, force: true, ...stoppingAt(({ type }) => type === "round") }));
    assert.equal((await run(few, { resume: true, workers: 1, out: own })).tuning, undefined);
  });

  it("refuses what cannot fit in memory or on the disk before it computes a row", async () => {
    const { info } = await loadBackbone(FEATURES, { emit() {} });
    const plan = (images, imageSize) =>
      planStems(
        { ...info, width: imageSize, height: imageSize },
        { folder: scratchFolder() },
        { root: photos, images: { length: images, filter: () => [] } },
        { fineTune: 5, imageSize, seed: 1 },
        { monitor: { emit() {} }, executor: { threads: 1 } },
      );
    await assert.rejects(plan(1e12, 64), /needs [\d,.]+ \w+ in .* free\. Give a smaller --image-size/);
    const limits = usable();
    const { memoryBytes } = limits;
    limits.memoryBytes = 1e6;
    await assert.rejects(plan(1, 64), /needs about .* of memory/).finally(() => (limits.memoryBytes = memoryBytes));
  });

  it("refuses a bare graph, too many blocks, and a store that was made without it", async () => {
    const [few, plain] = [await tintedFolder(), newFolder()];
    await assert.rejects(
      run(few, { ...TINY, fineTune: true, out: newFolder() }),
      /cannot train .*tiny\.onnx.*mobilenet-v1-0\.75/,
    );
    await assert.rejects(run(few, { ...FEATURES, fineTune: 6, out: newFolder() }), /has 5 blocks to tune/);
    await featurize(few, { ...FEATURES, out: plain });
    await assert.rejects(train(plain, { fineTune: 2, out: newFolder() }), /made with --fine-tune 5/);
    await featurize(few, { force: true, workers: 1, out: plain });
    assert.deepEqual(
      readdirSync(plain).filter((name) => name.startsWith("tuning")),
      [],
    );
    await assert.rejects(train(plain, { fineTune: true, out: newFolder() }), /made without --fine-tune/);
  });
});

describe("--views", () => {
  it("are rows of training images that follow from the seed, and change a frozen head but not its splits", async () => {
    const photos = await waves();
    const ran = async (options) => {
      const out = newFolder();
      const { weightsSha256 } = await run(photos, { ...TINY, search: false, replicas: 1, ...options, out });
      return {
        weightsSha256,
        out,
        splits: readCsv(out, "predictions.csv")
          .map(({ path, split }) => path + split)
          .sort(),
      };
    };
    const [plain, viewed, again, mirrored] = [
      await ran({}),
      await ran({ views: 3 }),
      await ran({ views: 3, workers: 2 }),
      await ran({ views: 3, flip: true }),
    ];
    assert.deepEqual([viewed.splits, viewed.weightsSha256], [plain.splits, again.weightsSha256]);
    assert.equal(new Set([plain, viewed, mirrored].map(({ weightsSha256 }) => weightsSha256)).size, 3);
    const store = join(viewed.out, "features");
    assert.equal(new Set((await Store.open(store)).examples.flatMap(({ row, views }) => [row, ...views])).size, 720);
    assert.equal((await featurize(photos, { workers: 1, out: store })).computed, 0);
    assert.equal(
      readJson(store, "manifest.json").shards.reduce((sum, { rows }) => sum + rows, 0),
      720,
    );
  });
});
