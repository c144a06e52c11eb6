import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { evaluate, featurize, predict, run } from "../../dist/index.js";
import { contentOf } from "../../dist/pages/html.js";
import { assertClose } from "../support/assertions.js";
import { writeTree } from "../support/images.js";
import { discs, greyPng, newFolder, runExport, SCENE } from "./support/data.js";

const levelsOf = (path) => sharp(path).extractChannel(0).raw().toBuffer();

describe("--task segment", () => {
  const READING = { task: "segment", backbone: "bundled", imageSize: 96, workers: 1 };
  let data, out, metrics;

  before(async () => {
    [data, out] = [await discs(), newFolder()];
    metrics = await run(data, { ...READING, ignoreLabel: SCENE.ignored, epochs: 15, out });
  });

  it("learns, and scores every labelled pixel of the masks", () => {
    const { meanIoU, perClass } = metrics.splits.validation;
    assert.ok(meanIoU > 0.85, `mean IoU ${meanIoU}`);
    assert.equal(perClass[0].pixels + perClass[1].pixels, 3 * SCENE.width * (SCENE.height - 1));
  });

  it("scores one split's folder with the run's own classes and ignored label", async () => {
    const { test } = (await evaluate(out, join(data, "val"), { workers: 1 })).splits;
    assert.deepEqual(test.confusion, metrics.splits.validation.confusion);
  });

  it("writes masks that give the reported scores, and that its ONNX export agrees with", async () => {
    const predictions = await predict(out, join(data, "val/images"), { workers: 1 });
    const confusion = [
      [0, 0],
      [0, 0],
    ];
    for (const [index, { mask }] of predictions.entries()) {
      const [truth, predicted] = [await levelsOf(join(data, `val/masks/${index}.png`)), await levelsOf(mask)];
      truth.forEach((id, at) => id !== SCENE.ignored && confusion[id][predicted[at]]++);
    }
    assert.deepEqual(confusion, metrics.splits.validation.confusion);
    const exported = new Map(await runExport(out, predictions[0].path));
    for (const { label, share } of predictions[0].shares) assertClose(exported.get(label), share, 1e-3);
  });

  it("does not write over the user's masks", () => {
    const writing = predict(out, join(data, "val/images"), { out: join(data, "val/masks") });
    return assert.rejects(writing, { name: "InputError", message: /already exists/ });
  });

  it("puts overlays in the report", () => {
    const { images } = contentOf(readFileSync(join(out, "report.html"), "utf8")).view.sections.splits[0];
    assert.equal(images.length, 3);
    for (const { overlay } of images) assert.equal(new Set(Object.values(overlay)).size, 3);
  });

  it("refuses an id that is no class, and skips a mask that does not fit its image", async () => {
    const store = newFolder();
    await assert.rejects(featurize(data, { ...READING, out: store }), {
      name: "InputError",
      message: /--ignore-label 9/,
    });
    const flawed = writeTree(await discs(), {
      "val/masks/0.png": await greyPng(64, 96, () => 0),
      "val/masks/1.png": "",
    });
    const { images, skipped } = await featurize(flawed, { ...READING, ignoreLabel: SCENE.ignored, out: store });
    assert.equal(images, 13);
    assert.match(skipped.map(({ reason }) => reason).join(), /is 64×96,its mask val\/masks\/1.png: the file is empty/);
  });
});
