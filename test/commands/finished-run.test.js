import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decodeModel } from "../../dist/engine/graph/onnx.js";
import { AccuracyError, evaluate, exportModel, featurize, predict, run } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { projectRoot, scratchFolder, sharedPath } from "../support/folders.js";
import { cifarBatch, writeTree } from "../support/images.js";
import {
  clusters,
  headstart,
  patternFiles,
  patternFolder,
  QUICK,
  readCsv,
  readJson,
  storeOf,
  trained,
} from "../support/jobs.js";

/** Runs an export's own usage snippet, and checks what it prints against a row of predictions.csv. */
function assertSnippetAgrees({ usage }, argument, { predicted, confidence }) {
  const folder = writeTree(scratchFolder(), { "use.mjs": usage });
  symlinkSync(join(projectRoot, "node_modules"), join(folder, "node_modules"));
  const printed = execFileSync(process.execPath, [join(folder, "use.mjs"), argument], {
    encoding: "utf8",
    stdio: "pipe",
  });
  const [, label, number] = /^(.*) (\S+)\n$/m.exec(printed);
  assert.equal(label, predicted);
  // The snippet's pixels are sharp's, which are not quite those of training.
  assertClose(Number(number), Number(confidence), 5e-3);
}

// A few tiny steps keep the confidences away from 1, where any two models would agree.
const UNSURE = { epochs: 1, learningRate: 0.002, hidden: 16, validation: 0 };

describe("a finished run, moved and without its features", () => {
  let images, folder, metrics, rows;
  before(async () => {
    images = await patternFolder(8);
    const out = scratchFolder();
    metrics = await run(images, { ...QUICK, ...UNSURE, out });
    rmSync(join(out, "features"), { recursive: true });
    renameSync(out, (folder = join(scratchFolder(), "moved")));
    rows = readCsv(folder, "predictions.csv");
    assert.ok(
      rows.every(({ confidence }) => confidence > 0.334 && confidence < 0.99),
      rows.map(({ confidence }) => confidence).join(),
    );
  });

  it("predicts what training predicted, for folders and files, and skips what it cannot read", async () => {
    const junk = join(writeTree(scratchFolder(), { "junk.png": "junk" }), "junk.png");
    const predictions = await predict(folder, [images, junk], { top: 2, workers: 1 });
    assert.equal(predictions.length, 24);
    for (const row of rows) {
      const { label, confidence, top } = predictions.find(({ path }) => path === join(images, row.path));
      assert.deepEqual([label, top.length, top[0]], [row.predicted, 2, { label, confidence }]);
      assertClose(confidence, Number(row.confidence), 1e-5);
    }
    await assert.rejects(predict(folder, [images, junk], { strict: true, workers: 1 }), /Cannot read .*junk\.png/);
    await assert.rejects(predict(folder, junk, { workers: 1 }), /No readable image/);
  });

  it("prints predictions as CSV", async () => {
    const file = join(images, rows[0].path);
    const { stdout } = await headstart(["predict", folder, file, "--csv", "--workers", 1]);
    assert.match(stdout, new RegExp(`^path,label,confidence,unfamiliar\n${file},${rows[0].predicted},0\\.\\d+,false$`));
  });

  it("scores new images and stores by class name, and leaves the run's own results alone", async () => {
    const files = Object.entries(await patternFiles(8)).filter(([path]) => !path.startsWith("across"));
    const twoClasses = writeTree(scratchFolder(), Object.fromEntries(files));
    const { splits } = await evaluate(folder, twoClasses, { split: "all", workers: 1 });
    const count = (label, predicted) => rows.filter((row) => row.label === label && row.predicted === predicted).length;
    const confusion = metrics.classes.map((label) =>
      metrics.classes.map((other) => (label === "across" ? 0 : count(label, other))),
    );
    assert.deepEqual([Object.keys(splits), splits.test.confusion], [["test"], confusion]);
    assert.ok(existsSync(join(folder, "evaluation/report.html")));
    assert.deepEqual(readJson(folder, "metrics.json").splits, metrics.splits);
    assert.deepEqual((await evaluate(folder)).splits, metrics.splits);

    const store = scratchFolder();
    await featurize(twoClasses, { ...QUICK, out: store });
    assert.deepEqual((await evaluate(folder, store, { split: "all", workers: 1 })).splits, splits);
    await featurize(twoClasses, { ...QUICK, imageSize: 96, out: store, force: true });
    await assert.rejects(evaluate(folder, store, { workers: 1 }), /were not made the way/);
  });

  it("without data, writes a missing report again, and refuses options that would do nothing", async () => {
    rmSync(join(folder, "report.html"));
    await evaluate(folder);
    assert.match(readFileSync(join(folder, "report.html"), "utf8"), /across/);
    await assert.rejects(evaluate(folder, undefined, { metricRules: "dl4j" }), /--metric-rules applies to new scores/);
  });

  it("counts the images of a class that it does not know as mistakes", async () => {
    const { splits } = await evaluate(folder, await patternFolder(1, ["across", "zebra"]), {
      workers: 1,
      split: "all",
    });
    assert.equal(splits.test.perClass.find(({ label }) => label === "zebra").recall, 0);
    assert.equal(splits.test.examples, 2);
  });

  it("fails below the least accuracy, with exit code 1 and the scores", async () => {
    const swapped = await patternFolder(3, ["down", "checks", "across"]);
    await assert.rejects(evaluate(folder, swapped, { minAccuracy: 0.9, workers: 1 }), AccuracyError);
    const { code, stdout, stderr } = await headstart([
      "evaluate",
      folder,
      swapped,
      "--min-accuracy",
      0.9,
      "--split",
      "all",
      "--json",
      "--workers",
      1,
    ]);
    assert.deepEqual([code, JSON.parse(stdout).splits.test.examples], [1, 9]);
    assert.match(stderr, /is below --min-accuracy 0\.9/);
    await evaluate(folder, undefined, { minAccuracy: metrics.splits.test.accuracy });
  });

  it("exports one ONNX file whose snippet gives the same answer", async () => {
    const out = join(scratchFolder(), "new/model.onnx");
    assertSnippetAgrees(await exportModel(folder, { out }), join(images, rows[3].path), rows[3]);
    const metadata = Object.fromEntries(
      decodeModel(readFileSync(out)).metadataProps.map(({ key, value }) => [key, value]),
    );
    assert.deepEqual(
      [JSON.parse(metadata.labels), metadata.inputWidth, metadata.inputHeight],
      [metrics.classes, "64", "64"],
    );
    await assert.rejects(exportModel(folder, { out }), /already exists.*--force/);
    await assert.rejects(
      exportModel(folder, { out: join(folder, "backbone.onnx"), force: true }),
      /is part of the run/,
    );
  });

  it("notices a damaged model file", async () => {
    const path = join(folder, "model.safetensors");
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.with(-9, bytes.at(-9) ^ 1));
    await assert.rejects(predict(folder, images), /Cannot use .*model\.safetensors/);
    writeFileSync(path, bytes);
  });
});

describe("export", () => {
  for (const format of ["tfjs", "onnx"]) {
    it(`gives a ${format} head that takes raw embeddings`, async () => {
      const data = clusters();
      data.features = data.features.map((row) => [...row.map((value) => Math.fround(50 + value)), 7]);
      const { out } = await trained(await storeOf(data), { hidden: [8, 5], epochs: 5 });
      const row = readCsv(out, "predictions.csv").find(({ path }) => path.endsWith("#4"));
      assertSnippetAgrees(
        await exportModel(out, { format, out: join(scratchFolder(), "export") }),
        JSON.stringify(data.features[4]),
        row,
      );
      await assert.rejects(predict(out, await patternFolder(1), { workers: 1 }), /trained on imported embeddings/);
    });
  }

  it("joins the head to a backbone of an old operator set", async function () {
    const [images, out] = [await patternFolder(3), scratchFolder()];
    await run(images, { ...UNSURE, out, workers: 1, backbone: sharedPath(this, "models/squeezenet-fp16.onnx") });
    const [row] = readCsv(out, "predictions.csv");
    assertSnippetAgrees(await exportModel(out, { out: join(out, "whole.onnx") }), join(images, row.path), row);
  });
});

describe("run", () => {
  it("takes a CIFAR-10 batch as it is", async () => {
    const records = Array.from({ length: 20 }, (_, i) => ({
      label: i % 2,
      colourAt: (x, y) => [((i % 2 ? x : y) & 4) * 60, 9 * i, (x * x * i + y * y * (i + 3)) % 61],
    }));
    const batch = join(writeTree(scratchFolder(), { "data_batch_1.bin": cifarBatch(records) }), "data_batch_1.bin");
    const { splits } = await run(batch, { ...QUICK, out: scratchFolder() });
    assert.deepEqual([splits.test.examples, splits.test.accuracy], [4, 1]);
  });

  it("reports identical images that straddle the user's own splits", async () => {
    const files = await patternFiles(3);
    const inSplit = (split, entries) => entries.map(([path, bytes]) => [`${split}/${path}`, bytes]);
    const tree = [
      ...inSplit("train", Object.entries(files)),
      ...inSplit("Testing", [["down/copy.png", files["down/1.png"]]]),
    ];
    const out = scratchFolder();
    await run(writeTree(scratchFolder(), Object.fromEntries(tree)), { ...QUICK, out, epochs: 1 });
    const { message } = readJson(out, "run.json").notices.find(({ code }) => code === "duplicates-across-splits");
    assert.match(message, /Testing\/down\/copy\.png = train\/down\/1\.png/);
  });
});
