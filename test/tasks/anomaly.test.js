import assert from "node:assert/strict";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { evaluate, predict, run } from "../../dist/index.js";
import { decodeSafetensors } from "../../dist/io/safetensors.js";
import { Random } from "../../dist/random.js";
import { PixelTally } from "../../dist/tasks/anomaly/masks.js";
import { thresholdAbove } from "../../dist/tasks/anomaly/problem.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { QUICK, readCsv, readJson } from "../support/jobs.js";
import { stoppingAt } from "../support/life.js";
import { exportOutput, newFolder, partPng, parts } from "./support/data.js";

const ANOMALY = { task: "anomaly", backbone: "bundled", imageSize: 96, workers: 1 };

describe("--task anomaly", () => {
  let data, out, metrics, tested;
  before(async () => {
    [data, out] = [await parts(), newFolder()];
    metrics = await run(data, { ...ANOMALY, out });
    tested = readCsv(out, "predictions.csv").filter(({ split }) => split === "test");
  });

  it("is named to a classification whose training has only good images", async () => {
    const advice = /one class to train on.*Move some images of the other classes into training.*--task anomaly/;
    await assert.rejects(run(await parts(4), { ...QUICK, out: scratchFolder() }), advice);
  });

  it("finds each kind of defect, and where it is, in the parts' own shape", () => {
    const { auroc, pixelAuroc, recall, falseAlarmRate, perClass } = metrics.splits.test;
    const [bad, good] = ["true", "false"].map((kind) => tested.filter(({ defective }) => defective === kind));
    const wins = bad.flatMap((one) => good.filter((other) => Number(one.score) > Number(other.score)));
    const flagged = (rows) => rows.filter(({ anomalous }) => anomalous === "true").length / rows.length;
    assert.deepEqual([auroc, recall, falseAlarmRate], [wins.length / 64, flagged(bad), flagged(good)]);
    assert.ok(auroc === 1 && pixelAuroc > 0.9 && falseAlarmRate <= 0.25, JSON.stringify(metrics.splits.test));
    assert.deepEqual(perClass.map(({ label }) => label).sort(), ["hole", "rust"]);
    const { width, height } = readJson(out, "run.json").backbone;
    assert.deepEqual([width, height], [96, 64]);
  });

  it("gives the same score in predict, evaluate and the export, and a map that peaks on the flaw", async () => {
    const image = join(data, "test/rust/3.png");
    const expected = Number(tested.find(({ path }) => path === "test/rust/3.png").score);
    const [{ score, anomalous, heatMap }] = await predict(out, image, { workers: 1, explain: scratchFolder() });
    const [verdict, exported] = (await exportOutput(out, image)).split(" ");
    assertClose([score, Number(exported)], [expected, expected], 1e-3);
    assert.deepEqual([anomalous, verdict], [true, "anomalous"]);
    const row = heatMap.findIndex((values) => values.includes(1));
    assertClose(
      [(heatMap[row].indexOf(1) + 0.5) / heatMap[0].length, (row + 0.5) / heatMap.length],
      [77 / 96, 45 / 64],
      0.17,
    );
    assert.deepEqual((await evaluate(out, data, { workers: 1 })).splits.test, metrics.splits.test);
  });

  it("owes its threshold to no test image, and ends alike after an interruption", async () => {
    const [alone, again] = [await parts(), newFolder()];
    for (const name of ["test", "ground_truth"]) rmSync(join(alone, name), { recursive: true });
    const stop = stoppingAt(({ stage }) => stage === "folds");
    await assert.rejects(run(join(alone, "train/good"), { ...ANOMALY, ...stop, out: again }), { name: "AbortError" });
    const { weightsSha256 } = await run(join(alone, "train/good"), { resume: true, workers: 1, out: again });
    assert.deepEqual(
      [weightsSha256, readJson(again, "run.json").details.threshold],
      [metrics.weightsSha256, readJson(out, "run.json").details.threshold],
    );
  });

  it("learns from four images, and says how little its threshold rests on", async () => {
    const codes = [];
    const { splits } = await run(await parts(4), {
      ...ANOMALY,
      out: newFolder(),
      onProgress: ({ code }) => codes.push(code),
    });
    assert.ok(splits.test.auroc > 0.95 && codes.includes("few-good-images"));
  });

  it("sets a target recall by the defects of validation, and refuses one without them", async () => {
    await assert.rejects(
      run(data, { ...ANOMALY, targetRecall: 0.5, out: newFolder() }),
      /needs defective images for validation/,
    );
    const [more, files] = [await parts(), {}];
    for (let at = 0; at < 8; at++)
      [files[`validation/rust/${at}.png`]] = await partPng(`v${at}`, [200, 40, 0], [9 * at, 20]);
    const { splits } = await run(writeTree(more, files), { ...ANOMALY, targetRecall: 0.5, out: newFolder() });
    assert.ok(splits.validation.recall >= 0.5 && splits.validation.decision.target.least === 0.5);
  });

  it("keeps a bank of bounded size", async () => {
    const large = newFolder();
    await run(join(await parts(14), "train/good"), { ...ANOMALY, imageSize: 384, falseAlarmRate: 0.9, out: large });
    const { tensors } = decodeSafetensors(readFileSync(join(large, "model.safetensors")));
    const { patches } = readJson(large, "run.json").network;
    assert.ok(14 * patches[0] * patches[1] > 20_000);
    assert.equal(
      Object.values(tensors).reduce((sum, { shape }) => sum + shape[1], 0),
      Math.floor(1e7 / patches[2]),
    );
  });

  it("takes every name for good as one, and says what it assumes of new data and of masks", async () => {
    const [renamed, codes] = [await parts(), []];
    const onProgress = ({ code }) => codes.push(code);
    renameSync(join(renamed, "train/good"), join(renamed, "train/ok"));
    rmSync(join(renamed, "ground_truth/hole"), { recursive: true });
    const { splits } = await run(renamed, { ...ANOMALY, onProgress, out: newFolder() });
    assert.deepEqual(splits.test.decision, metrics.splits.test.decision);
    await evaluate(out, join(data, "test/rust"), { workers: 1, onProgress });
    for (const code of ["good-classes", "masks-missing", "good-assumed"]) assert.ok(codes.includes(code), code);
  });

  it("asks which class is good, and is named to those who have only good images", async () => {
    const [[first], [second]] = [await partPng(1), await partPng(2)];
    const unclear = writeTree(scratchFolder(), { "a/1.png": first, "b/2.png": second });
    await assert.rejects(run(unclear, { ...ANOMALY, out: newFolder() }), /Name their class with --good/);
    for (const input of [data, join(data, "train/good")])
      await assert.rejects(run(input, { ...ANOMALY, task: undefined, out: newFolder() }), /--task anomaly/);
  });
});

describe("an anomaly's threshold", () => {
  it("is exceeded by about the asked share of new scores", () => {
    const random = new Random("threshold");
    const draw = () => -Math.log(random.fraction());
    for (const count of [19, 100]) {
      const trials = Array.from(
        { length: 4000 },
        () => draw() >= thresholdAbove(Array.from({ length: count }, draw), 0.05),
      );
      assertClose(trials.filter(Boolean).length / trials.length, 0.05, 0.012);
    }
  });
});

describe("the pixel AUROC", () => {
  it("is 1 for a map that falls away from the mask, and 0 for the reverse", () => {
    const topHalf = new Uint8Array(1 + 256 * 32).fill(255, 0, 1 + 128 * 32);
    const areas = [
      [1, 0],
      [0, 1],
    ].map((map) => {
      const tally = new PixelTally(2, 1);
      tally.add(Float32Array.from(map), topHalf);
      return tally.auroc;
    });
    assert.deepEqual(areas, [1, 0]);
  });
});
