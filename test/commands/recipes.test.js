import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { Session } from "../../dist/engine/graph/session.js";
import { evaluate, exportModel, featurize, predict, run } from "../../dist/index.js";
import { floatsOf } from "../../dist/io/bytes.js";
import { NPY_HEADER_BYTES } from "../../dist/io/npy.js";
import { fromDisk, tf } from "../backbones/oracle.js";
import { assertAlike, assertClose } from "../support/assertions.js";
import { projectRoot, scratchFolder, sharedPath } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { QUICK, readCsv, readJson, trained } from "../support/jobs.js";

describe("heads on statistics of several depths", () => {
  let images, store, file;
  before(async function () {
    const folder = sharedPath(this, "data/dtd/train");
    const paths = readdirSync(folder)
      .slice(0, 5)
      .flatMap((name) => readdirSync(join(folder, name)).map((own) => join(name, own)));
    images = writeTree(
      scratchFolder(),
      Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path))])),
    );
    file = join(scratchFolder(), "wide.png");
    await sharp(join(images, paths[7])).resize(150, 90).toFile(file);
    assert.equal((await featurize(images, { ...QUICK, fit: "crop", out: (store = scratchFolder()) })).dimension, 2496);
  });

  for (const recipe of [
    { search: true },
    { depthWeight: 0.4, whiten: 0 },
    { depthWeight: 0, whiten: 8 },
    { depthWeight: 1, whiten: 8, hidden: 16 },
  ]) {
    it(`exports ${JSON.stringify(recipe)} to ONNX as it predicts, and to TF.js with that head's own accuracy`, async () => {
      const { out } = await trained(store, { search: false, test: 0.4, ...recipe });
      const [{ top }] = await predict(out, file, { top: 5, workers: 1 });
      const session = await Session.create(
        readFileSync((await exportModel(out, { out: join(out, "whole.onnx") })).files[0]),
      );
      const data = await sharp(file).resize(64, 64, { fit: "cover" }).raw().toBuffer();
      const { probabilities } = await session.run({ pixels: { type: "uint8", shape: [1, 64, 64, 3], data } });
      const { labels } = readJson(out, "run.json");
      assertClose(
        top.map(({ label }) => probabilities.data[labels.indexOf(label)]),
        top.map(({ confidence }) => confidence),
        1e-4,
      );
      assert.ok(top[1].confidence > 1e-3);

      await tf.setBackend("cpu");
      const { accuracy, split } = await exportModel(out, { format: "tfjs", out: join(out, "head") });
      const head = await tf.loadLayersModel(fromDisk(join(out, "head/model.json")));
      const rows = floatsOf(readFileSync(join(store, "features-00000.npy")).subarray(NPY_HEADER_BYTES));
      const predicted = head
        .predict(tf.tensor(rows, [125, 2496]))
        .argMax(1)
        .dataSync();
      const tested = new Set(readCsv(out, "predictions.csv").flatMap((row) => (row.split === split ? row.path : [])));
      const examples = readFileSync(join(store, "examples.jsonl"), "utf8")
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line));
      const right = examples.filter(({ path, row, label }) => tested.has(path) && labels[predicted[row]] === label);
      assert.deepEqual([split, accuracy], ["test", right.length / tested.size]);
    });
  }
});

describe("stores and runs from before there were such statistics", () => {
  const home = process.cwd();
  before(() => {
    process.chdir(scratchFolder());
    cpSync(join(projectRoot, "test/formats/v1"), ".", { recursive: true });
  });
  after(() => process.chdir(home));

  it("keep their cut when the backbone is named again, and score and are scored by new ones", async () => {
    const old = readJson("image/run.json").backbone;
    const same = { backbone: "inputs/tiny.onnx", workers: 1 };
    assert.equal((await featurize("inputs/photos", { ...same, out: "image/features" })).computed, 0);

    await run("inputs/photos", {
      ...same,
      preprocess: old.preprocess,
      imageSize: old.width,
      search: false,
      out: "new",
    });
    const scores = (folder, data) => evaluate(folder, data, { split: "all", workers: 1 });
    // The stored features come from another CPU.
    const [fresh, stored] = [await scores("image", "new/features"), await scores("image", "image/features")];
    assertAlike(fresh.splits, stored.splits, "scores", 1e-5);
    const { splits, isOfPlainHead } = await scores("new", "image/features");
    assert.equal(isOfPlainHead, true);
    assert.equal(splits.test.examples, (await scores("new", "new/features")).splits.test.examples);
  });
});
