import assert from "node:assert/strict";
import { inspectImages } from "../../dist/data/inspection/inspect.js";
import { scratchFolder } from "../support/folders.js";
import { picture, solidPng, writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";

/** Half at `mean - 50` and half at `mean + 50`: a deviation of 50 and a range of 100. */
const halves = (mean) => picture(8, 4, (x) => new Array(3).fill(x < 4 ? mean - 50 : mean + 50));

describe("inspectImages", () => {
  let root, found;
  before(async () => {
    const files = {
      "train/b/notes.txt": "hello",
      "stray.jpg": "",
      "train/b/black.png": await solidPng([0, 0, 0], 40, 4),
    };
    for (let i = 0; i < 9; i++)
      files[`train/a/${i}.png`] = await halves(120 + i)
        .png()
        .toBuffer();
    files["train/b/misnamed.jpg"] = await halves(124).webp({ lossless: true }).toBuffer();
    files["train/b/copy.png"] = files["train/a/1.png"];
    files["test/a/copy.png"] = files["train/a/0.png"];
    root = writeTree(scratchFolder(), files);
    found = await inspectImages(root, {}, recordingMonitor());
  });

  it("counts readable images by class, split, format and size", () => {
    assert.deepEqual([found.root, found.images, found.imbalance], [root, 13, 10 / 3]);
    assert.deepEqual(found.splits, { train: 12, validation: 0, test: 1 });
    assert.deepEqual(
      found.classes.map(({ label, splits, samples }) => [label, splits.train, splits.test, samples.length]),
      [
        ["a", 9, 1, 8],
        ["b", 3, 0, 3],
      ],
    );
    assert.deepEqual(found.formats, [
      { format: "png", images: 12 },
      { format: "webp", images: 1 },
    ]);
    assert.deepEqual(found.sizes.common, [
      { width: 8, height: 4, images: 12 },
      { width: 40, height: 4, images: 1 },
    ]);
    assert.deepEqual(
      found.unreadable.map(({ path }) => path),
      ["stray.jpg", "train/b/notes.txt"],
    );
  });

  it("measures the pixels, and finds the odd image", () => {
    const { brightness, contrast, pixelRange, sizes } = found;
    assert.deepEqual([brightness.median, brightness.max, contrast.median, pixelRange.median], [123, 128, 50, 100]);
    assert.deepEqual(
      [0, 15, 16].map((bin) => brightness.histogram.counts[bin]),
      [1, 11, 1],
    );
    for (const { outliers } of [brightness, contrast, pixelRange])
      assert.deepEqual(outliers, [{ path: "train/b/black.png", value: 0 }]);
    assert.deepEqual([sizes.width.outlierCount, sizes.height.outlierCount], [1, 0]);
  });

  it("reports copies across splits and labels", () => {
    assert.deepEqual(found.acrossSplits, [["test/a/copy.png", "train/a/0.png"]]);
    assert.deepEqual(found.conflictingLabels, [["train/a/1.png", "train/b/copy.png"]]);
    assert.equal(found.duplicates.length, 2);
  });

  it("gives plain JSON, even where nothing can be read", async () => {
    const empty = await inspectImages(writeTree(scratchFolder(), { "a/1.jpg": "" }), {}, recordingMonitor());
    assert.equal(empty.images, 0);
    for (const inspection of [found, empty]) assert.deepEqual(JSON.parse(JSON.stringify(inspection)), inspection);
  });

  it("stops when aborted after the listing", async () => {
    const controller = new AbortController();
    const monitor = { signal: controller.signal, emit: (event) => event.total && controller.abort() };
    await assert.rejects(inspectImages(root, {}, monitor), { name: "AbortError" });
  });
});
