import assert from "node:assert/strict";
import { join } from "node:path";
import { evaluate, featurize, predict, run, train } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { newFolder, runExport, stripes } from "./support/data.js";

describe("--network cnn", () => {
  const SETTINGS = { replicas: 2, epochs: 8, batchSize: 6, flip: true, shift: 1, patience: 0 };
  let images, out, metrics;

  before(async () => {
    [images, out] = [await stripes(), newFolder()];
    metrics = await run(images, { ...SETTINGS, network: "cnn", imageSize: 8, workers: 2, out });
  });

  it("learns from pixels, and scores the same images again", async () => {
    assert.equal(metrics.splits.test.accuracy, 1);
    const { test } = (await evaluate(out, images, { split: "all", workers: 1 })).splits;
    assert.deepEqual([test.examples, test.accuracy], [48, 1]);
  });

  it("gives the same weights in two commands on one worker, without naming the network again", async () => {
    const store = newFolder();
    await featurize(images, { network: "cnn", imageSize: 8, workers: 1, out: store });
    assert.equal(
      (await train(store, { ...SETTINGS, workers: 1, out: newFolder() })).weightsSha256,
      metrics.weightsSha256,
    );
  });

  it("predicts what its ONNX export does", async () => {
    const file = join(images, "down/3.png");
    const [prediction] = await predict(out, file, { workers: 1 });
    const [[label, confidence]] = await runExport(out, file);
    assert.deepEqual([prediction.label, label], ["down", "down"]);
    assertClose(confidence, prediction.confidence, 1e-5);
  });

  it("refuses flags that would have no effect", async () => {
    const refused = (promise, message) => assert.rejects(promise, { name: "InputError", message });
    const store = join(out, "features");
    await refused(run(images, { network: "cnn", backbone: "bundled", out: newFolder() }), /--backbone does not apply/);
    await refused(run(images, { flip: true, out: newFolder() }), /--flip does not apply to a head without views/);
    await refused(train(store, { network: "head", out: newFolder() }), /holds pixels/);
    await refused(train(store, { task: "segment", out: newFolder() }), /made for --task classify/);
  });
});
