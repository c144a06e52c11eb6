import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { evaluate, featurize, predict, run, train } from "../../dist/index.js";
import { bestThresholds, labelMetrics } from "../../dist/tasks/multilabel/metrics.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, tableText, withPage } from "../support/browser.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { QUICK, readCsv } from "../support/jobs.js";
import { TINY } from "../support/life.js";
import { exportOutput, newFolder, tints } from "./support/data.js";

const outcomesOf = (labels, truth, probabilities) => ({
  labels,
  truth: Uint8Array.from(truth.flat()),
  probabilities: Float32Array.from(probabilities.flat()),
});

describe("multilabel metrics", () => {
  it("are scikit-learn 1.2's, with ties and with a label that no example has", () => {
    const truth = [
      [1, 0, 0],
      [1, 1, 0],
      [0, 1, 0],
      [0, 0, 0],
      [1, 0, 0],
      [0, 1, 0],
    ];
    const eighths = [
      [7, 1, 2],
      [3, 6, 1],
      [3, 2, 5],
      [5, 6, 1],
      [6, 1, 2],
      [1, 7, 3],
    ];
    const outcomes = outcomesOf(
      ["a", "b", "c"],
      truth,
      eighths.flat().map((value) => value / 8),
    );
    const { perClass, micro, ...scores } = labelMetrics(outcomes, [0.5, 0.75, 0.5], "sklearn");
    assertClose(
      perClass.map(({ averagePrecision }) => averagePrecision),
      [0.866667, 0.805556, 0],
      1e-6,
    );
    assertClose([micro.precision, micro.recall, micro.f1], [0.571429, 0.666667, 0.615385], 1e-6);
    const expected = {
      precision: 0.444444,
      recall: 0.444444,
      f1: 0.444444,
      meanAveragePrecision: 0.557407,
      subsetAccuracy: 0.5,
      hammingLoss: 0.277778,
    };
    for (const [name, value] of Object.entries(expected)) assertClose(scores[name], value, 1e-6, name);
  });

  it("neither learns nor scores a cell that is unsure", async () => {
    // Most red images are unsure of it. Taken for a no, those would teach that nothing is red.
    const [root, out] = [await tints(), scratchFolder()];
    const rows = Array.from(
      { length: 96 },
      (_, at) => `${at}.png,${at & 1 ? (at % 6 === 1 ? 1 : -1) : 0},${(at >> 1) & 1}`,
    );
    writeTree(root, { "unsure.csv": ["file,red,green", ...rows].join("\n") });
    const { splits } = await run(root, {
      ...QUICK,
      task: "multilabel",
      labels: join(root, "unsure.csv"),
      validation: 0,
      out,
    });
    const red = readCsv(out, "predictions.csv").filter(({ unsure }) => unsure === '["red"]');
    assert.equal(red.length, 32);
    assert.ok(red.filter(({ predicted }) => predicted.includes("red")).length >= 28);
    assert.deepEqual([splits.train.precision, splits.train.subsetAccuracy, splits.train.hammingLoss], [1, 1, 0]);
  });

  it("put a threshold in the gap that gives the best F1", () => {
    const truth = [1, 1, 1, 1, 0, 1, 0, 0, 0, 0];
    assert.deepEqual(
      bestThresholds(
        outcomesOf(
          ["a"],
          truth,
          [15, 12, 9, 7, 6, 5, 3, 2, 2, 1].map((value) => value / 16),
        ),
      ),
      [0.25],
    );
  });
});

describe("--task multilabel", () => {
  let root, out, metrics;
  const reading = (table) => ({ ...TINY, task: "multilabel", labels: join(root, table), epochs: 60 });
  before(async () => {
    [root, out] = [await tints(), newFolder()];
    metrics = await run(join(root, "images"), { ...reading("lists.csv"), out });
  });

  it("learns the same from lists as from 0/1 columns", async () => {
    assert.deepEqual(metrics.classes, ["green", "red", "sky blue"]);
    // Chance is about 0.5.
    assert.ok(metrics.splits.test.meanAveragePrecision > 0.85);
    const other = await run(join(root, "images"), { ...reading("columns.csv"), out: newFolder() });
    assert.equal(other.weightsSha256, metrics.weightsSha256);
  });

  it("predicts any number of labels, as its export does", async () => {
    const files = [0, 5].map((i) => join(root, `images/${i}.png`));
    const [none, two] = await predict(out, files, { workers: 1 });
    assert.deepEqual([none.labels, two.labels, two.top.at(-1).label], [[], ["red", "sky blue"], "green"]);
    assert.deepEqual(JSON.parse(await exportOutput(out, files[1])), two.labels);
  });

  it("evaluates with the thresholds that it chose", async () => {
    const { splits } = await evaluate(out, join(root, "images"), { labels: join(root, "columns.csv"), workers: 1 });
    const thresholds = ({ perClass }) => perClass.map(({ threshold }) => threshold);
    assert.equal(splits.test.examples, metrics.splits.test.examples);
    assert.deepEqual(thresholds(splits.test), thresholds(metrics.splits.test));
  });

  it("has a report of its labels", async function () {
    const browser = await launchBrowser(this);
    await withPage(browser, pathToFileURL(join(out, "report.html")).href, async (page) => {
      await page.getByRole("table", { name: "labels" }).waitFor();
      assert.deepEqual((await tableText(page, "labels")).map(([label]) => label).sort(), metrics.classes);
    }).finally(() => browser.close());
  });

  it("ranks real scenes with a mean average precision of at least 0.92", async function () {
    const [scenes, backbone] = [sharedPath(this, "data/scenes"), sharedPath(this, "models/mobilenet-v1-0.75")];
    const [store, results] = [newFolder(), []];
    for (const table of ["lists.csv", "one-hot.csv"]) {
      await featurize(join(scenes, "images"), {
        task: "multilabel",
        labels: join(scenes, table),
        backbone,
        preprocess: "tf",
        out: store,
      });
      results.push(await train(store, { replicas: 2, whiten: 64, weightDecay: 0.01, out: newFolder() }));
    }
    assert.equal(results[0].weightsSha256, results[1].weightsSha256);
    assert.ok(results[0].splits.test.meanAveragePrecision >= 0.92);
  });
});
