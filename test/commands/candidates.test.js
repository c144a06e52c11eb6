import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { withProducts } from "../../dist/engine/products.js";
import { exportModel, featurize, predict, run } from "../../dist/index.js";
import { timeForecast } from "../../dist/runs/featurizing/time-forecast.js";
import { resolveOptions } from "../../dist/runs/resolve-options.js";
import { heldOutPredictions } from "../../dist/training/ridge-probe.js";
import { referenceModel } from "../backbones/references.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { headstart, patternFiles, readJson } from "../support/jobs.js";
import { inFeaturizing, TINY, tintedFolder } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

// At one pixel, no pattern is left to see.
const BLIND = { backbone: referenceModel("resnet18"), imageSize: 1 };
const SEEING = { backbone: "bundled", imageSize: 64 };
const QUICK = { workers: 1, epochs: 2, search: false };

describe("a list of backbones", () => {
  let photos, first;
  const told = async (command, input, options) => {
    const [events, out] = [[], options.out ?? newFolder()];
    const result = await command(input, { workers: 1, ...options, out, onProgress: (event) => events.push(event) });
    return { ...result, out, events, isTried: events.some(({ stage }) => stage === "probe") };
  };
  before(async () => {
    photos = writeTree(scratchFolder(), await patternFiles(20));
    first = await told(run, photos, { ...QUICK, backbones: [BLIND, SEEING] });
  });

  it("gives the model that the better one gives alone, and its record repeats that", async () => {
    const { backbone, options, sources } = readJson(first.out, "run.json");
    assert.deepEqual(
      [
        backbone.choice.candidates.map(({ isChosen }) => isChosen),
        options.backbone,
        options.imageSize,
        sources.backbones,
      ],
      [[false, true], "bundled", 64, "flag"],
    );
    assert.equal((await told(run, photos, { ...QUICK, ...SEEING })).weightsSha256, first.weightsSha256);
    const { stdout } = await headstart([
      "run",
      photos,
      "--job",
      join(first.out, "run.json"),
      "--out",
      newFolder(),
      "--json",
    ]);
    assert.equal(JSON.parse(stdout).weightsSha256, first.weightsSha256);
  });

  it("is shown in the report", async function () {
    const browser = await launchBrowser(this);
    await withPage(browser, pathToFileURL(join(first.out, "report.html")).href, async (page) => {
      assert.match(
        await page.locator("section", { hasText: "linear probe" }).innerText(),
        /resnet18[^]*bundled\s+chosen/,
      );
    }).finally(() => browser.close());
  });

  it("is chosen from by `featurize` alike, and once, until the list changes", async () => {
    const made = await told(featurize, photos, { backbones: [BLIND, SEEING] });
    assert.deepEqual([made.backbone, made.computed, made.isTried], ["bundled", 60, true]);
    for (const options of [{}, { backbones: [BLIND, SEEING] }, { backbones: [BLIND, SEEING], force: true }]) {
      const again = await told(featurize, photos, { ...options, out: made.out });
      assert.deepEqual([again.backbone, again.computed, again.isTried], ["bundled", 0, false]);
    }
    assert.equal(
      (await told(featurize, photos, { backbones: [BLIND], force: true, out: made.out })).backbone,
      BLIND.backbone,
    );
  });

  it("gives the same model after an interruption", async () => {
    const out = newFolder();
    await assert.rejects(run(photos, { ...QUICK, backbones: [BLIND, SEEING], out, ...inFeaturizing() }));
    assert.equal((await run(photos, { resume: true, workers: 1, out })).weightsSha256, first.weightsSha256);
  });

  it("keeps its record through --force, and the test split out of its sample", async () => {
    const options = { ...QUICK, backbones: [BLIND, SEEING], test: 0.5 };
    const { out } = await told(run, photos, options);
    await told(run, photos, { ...options, out, force: true });
    assert.deepEqual(
      readJson(out, "run.json").backbone.choice.candidates.map(({ examples }) => examples),
      [24, 24],
    );
  });

  it("gives its first where there are too few images to validate", async () => {
    assert.equal(
      (await told(featurize, await tintedFolder(3), { backbones: [BLIND, SEEING] })).backbone,
      BLIND.backbone,
    );
  });

  it("gives way to a backbone that a flag names, and wins over a job's", () => {
    const job = { path: "job.json", values: { backbone: "bundled" } };
    const { backbone, backbones } = resolveOptions({ flags: { preset: "accurate" }, job }).values;
    assert.deepEqual([backbone, backbones.length], [undefined, 2]);
    assert.equal(resolveOptions({ flags: { preset: "accurate", backbone: "bundled" } }).values.backbones, undefined);
    const record = { path: "run.json", values: { ...SEEING, backbones: [BLIND, SEEING], epochs: 3 } };
    const { imageSize, epochs } = resolveOptions({ flags: { backbone: "vgg16" }, job: record }).values;
    assert.deepEqual([imageSize, epochs], [undefined, 3]);
  });

  it("of a preset says so where none can be fetched", () =>
    assert.rejects(told(run, photos, { preset: "accurate" }), /mirror lacks/));

  it("warns of the bundled backbone's licence in an export", async () => {
    const { events } = await told(
      (folder, { onProgress }) => exportModel(folder, { out: join(scratchFolder(), "a.onnx"), onProgress }),
      first.out,
      {},
    );
    assert.match(events.find(({ code }) => code === "unclear-licence").message, /states no licence.*Apache-2.0/);
  });
});

describe("a described backbone", () => {
  for (const name of ["dinov2-registers-swiglu", "clip", "convnext", "mobilenetv3_large_100"]) {
    it(`predicts as it trained, with a heat map, also with --fast: ${name}`, async () => {
      const photos = await tintedFolder();
      for (const fast of [false, true]) {
        const out = newFolder();
        await run(photos, { ...QUICK, epochs: 30, backbone: referenceModel(name), imageSize: 64, fast, out });
        const [{ label, heatMap }] = await predict(out, join(photos, "red/1.png"), {
          explain: scratchFolder(),
          workers: 1,
        });
        assert.deepEqual([label, heatMap.length], ["red", 14]);
      }
    });
  }

  it("does not replace the file that a store has under the same built-in name", async () => {
    const [photos, out, { HEADSTART_MODELS }] = [await tintedFolder(), newFolder(), process.env];
    const from = async (source, path) => {
      cpSync(source, join((process.env.HEADSTART_MODELS = scratchFolder()), "dinov2-small", path), { recursive: true });
      return (await featurize(photos, { backbone: "dinov2-small", workers: 1, out })).computed;
    };
    try {
      assert.deepEqual([await from(TINY.backbone, "model.onnx"), await from(referenceModel("dinov2"), "")], [24, 0]);
    } finally {
      process.env.HEADSTART_MODELS = HEADSTART_MODELS;
    }
  });
});

it("a ridge probe predicts each fold from the others", async () => {
  // One feature, so the weight is Σxy / (Σx² + 0.2 × 2.5) over the other fold.
  const [values, targets] = [
    [-2, -1, 1, 2],
    [[-1], [-1], [1], [1]],
  ];
  const gram = floatTensor(Float32Array.from(values.flatMap((a) => values.map((b) => a * b))), [4, 4]);
  const found = await withProducts((multiply) => heldOutPredictions(gram, targets, [0, 1, 1, 0], multiply));
  assertClose(found.flat(), [(-2 * 2) / 2.5, (-1 * 4) / 8.5, 4 / 8.5, (2 * 2) / 2.5], 1e-5);
});

it("a long featurizing says once how long it will take", () => {
  const [notices, clock] = [[], { ms: 0 }];
  const forecast = timeForecast(1000, undefined, { emit: ({ message }) => notices.push(message) }, () => clock.ms);
  for (let image = 0; image < 100; image++, clock.ms += 50) forecast(`${image}`, true);
  assert.match(
    notices.join(),
    /^Featurizing the other 939 images will take about 47 s\.[^,]*, and goes on from there\.$/,
  );
});
