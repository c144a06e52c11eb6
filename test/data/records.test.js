import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { decodeImage, imageSize } from "../../dist/data/images/decode.js";
import { ImageReader } from "../../dist/data/layouts/image-reader.js";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { scratchFolder } from "../support/folders.js";
import { cifarBatch, idxFile, paint, writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";
import { skipUnlessCi } from "../support/skips.js";

const folderOf = (files) => writeTree(scratchFolder(), files);
const list = (input) => listImages(input, {}, recordingMonitor());
const rowsOf = ({ images }) => images.map(({ path, label, split }) => `${path} ${label} ${split}`);
const refuses = (files, message) => assert.rejects(list(folderOf(files)), { name: "InputError", message });

async function pixelsOf(root, path) {
  const reader = new ImageReader(root);
  const bytes = await reader.read(path).finally(() => reader.close());
  const size = await imageSize(bytes);
  return { ...size, pixels: [...(await decodeImage(bytes, size))] };
}

describe("CIFAR-10 batches", () => {
  const colourAt = (x, y) => [x, y, 100 + x + y];
  const batch = cifarBatch([
    { label: 1, colourAt: () => [0, 0, 0] },
    { label: 0, colourAt },
  ]);

  it("reads names, splits and colour planes from an unpacked archive", async () => {
    const listing = await list(
      folderOf({
        "c/data_batch_1.bin": batch,
        "c/test_batch.bin": batch,
        "c/batches.meta.txt": "plane\r\ncar\r\n\r\n",
        "c/readme.html": "",
      }),
    );
    assert.deepEqual(rowsOf(listing), [
      "data_batch_1.bin#0 car train",
      "data_batch_1.bin#1 plane train",
      "test_batch.bin#0 car test",
      "test_batch.bin#1 plane test",
    ]);
    assert.deepEqual(await pixelsOf(listing.root, "test_batch.bin#1"), {
      width: 32,
      height: 32,
      pixels: [...paint(32, 32, colourAt)],
    });
    await assert.rejects(pixelsOf(listing.root, "test_batch.bin#2"), /only 2 records/);
  });

  it("reads one batch alone, with numbers for names", async () => {
    const root = folderOf({ "mine.bin": batch, "test_batch.bin": batch });
    assert.deepEqual(rowsOf(await list(join(root, "mine.bin"))), ["mine.bin#0 1 train", "mine.bin#1 0 train"]);
  });

  it("does not take a stray .bin file beside class folders for a batch", async () => {
    assert.equal((await list(folderOf({ "model.bin": "x", "a/1.jpg": "", "b/1.jpg": "" }))).images.length, 2);
  });

  it("names what is wrong with a batch", async () => {
    await refuses({ "data_batch_1.bin": batch.subarray(1) }, /truncated/);
    await refuses({ "train.bin": Buffer.alloc(3074) }, /CIFAR-100/);
    await refuses({ data_batch_1: "" }, /Python version/);
    await refuses({ "data_batch_1.bin": batch, "batches.meta.txt": "plane" }, /label 1, but .* only 1/);
  });
});

describe("IDX files", () => {
  const images = idxFile([2, 2, 3], [0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6]);
  const labels = idxFile([2], [7, 3]);

  it("reads pairs, gzipped or not, and each only once", async () => {
    const root = folderOf({
      "train-images.idx3-ubyte": images,
      "train-images-idx3-ubyte.gz": gzipSync(images),
      "train-labels-idx1-ubyte.gz": gzipSync(labels),
      "t10k-images-idx3-ubyte": images,
      "t10k-labels-idx1-ubyte.gz": labels,
    });
    const listing = await list(root);
    assert.deepEqual(
      listing.images.map(({ label, split }) => label + split),
      ["7test", "3test", "7train", "3train"],
    );
    for (const { path } of listing.images.filter(({ label }) => label === "3")) {
      assert.deepEqual(await pixelsOf(root, path), {
        width: 3,
        height: 2,
        pixels: [1, 2, 3, 4, 5, 6].flatMap((v) => [v, v, v]),
      });
    }
    assert.deepEqual((await list(join(root, "t10k-labels-idx1-ubyte.gz"))).images, listing.images.slice(0, 2));
  });

  it("names what is wrong with a pair", async () => {
    await refuses({ "a-images-idx3-ubyte": images }, /no labels file/);
    await refuses(
      { "a-images-idx3-ubyte": images, "a-labels-idx1-ubyte": idxFile([1], [0]) },
      /1 labels, but .* 2 images/,
    );
    await refuses({ "a-images-idx3-ubyte": images.subarray(0, -1), "a-labels-idx1-ubyte": labels }, /shorter/);
    await refuses({ "a-images-idx3-ubyte": "<html>", "a-labels-idx1-ubyte": labels }, /not an IDX file/);
    const root = folderOf({ "a-idx3-ubyte.gz": gzipSync(images).subarray(0, -12) });
    await assert.rejects(pixelsOf(root, "a-idx3-ubyte.gz#0"), { name: "InputError", message: /download it again/ });
  });

  it("reads Fashion-MNIST as Debian installs it", async function () {
    const root = "/usr/share/datasets/fashion-mnist";
    if (!existsSync(root)) skipUnlessCi(this, "Fashion-MNIST is absent (Debian: apt install dataset-fashion-mnist)");
    const counts = {};
    for (const { label, split } of (await list(root)).images) counts[split + label] = (counts[split + label] ?? 0) + 1;
    assert.deepEqual(
      counts,
      Object.fromEntries(
        [..."0123456789"].flatMap((id) => [
          [`train${id}`, 6000],
          [`test${id}`, 1000],
        ]),
      ),
    );
    const { width, height } = await pixelsOf(root, "t10k-images-idx3-ubyte.gz#9999");
    assert.deepEqual([width, height], [28, 28]);
  });
});
