import { zipSync } from "fflate";
import assert from "node:assert/strict";
import { linkSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { create, Header } from "tar";
import { decodeImage, imageSize } from "../../dist/data/images/decode.js";
import { keyOfImage } from "../../dist/data/store/stamps.js";
import { featurize, predict, run } from "../../dist/index.js";
import { sha256 } from "../../dist/io/sha256.js";
import { scratchFolder } from "../support/folders.js";
import { fourBands, picture, solidPng, writeTree } from "../support/images.js";
import { QUICK } from "../support/jobs.js";
import { empty, fixture, list, refuses, tarOf } from "../support/listing.js";

describe("tar files", () => {
  const photos = { "pets/cat/1.jpg": "one", "pets/dog/1.jpg": "two" };

  it("are read whole, gzipped or not", async () => {
    for (const [input, gzip] of [
      ["a.tar", false],
      ["a.tar.gz", true],
    ]) {
      const { rows, root } = await list({ [input]: tarOf(photos, { gzip }) }, { input });
      assert.deepEqual(rows, ["cat/1.jpg cat train", "dog/1.jpg dog train"]);
      assert.equal(readFileSync(join(root, "dog/1.jpg"), "utf8"), "two");
    }
  });

  it("keep a hard link's content, and no symbolic link", async () => {
    const cwd = writeTree(scratchFolder(), photos);
    linkSync(join(cwd, "pets/cat/1.jpg"), join(cwd, "pets/cat/2.jpg"));
    symlinkSync("../cat/1.jpg", join(cwd, "pets/dog/3.jpg"));
    const { rows, root } = await list({ "a.tar": create({ sync: true, cwd }, ["pets"]).read() }, { input: "a.tar" });
    assert.deepEqual(rows, ["cat/1.jpg cat train", "cat/2.jpg cat train", "dog/1.jpg dog train"]);
    assert.equal(readFileSync(join(root, "cat/2.jpg"), "utf8"), "one");
  });

  it("are refused where they end early, even between two files, or lead out of their folder", async () => {
    for (const length of [1024, 1540])
      await refuses({ "a.tar": tarOf(photos).subarray(0, length) }, { input: "a.tar" }, /Cannot read the tar file/);
    await refuses(
      { "a.tgz": tarOf(photos, { gzip: true }).subarray(0, -6) },
      { input: "a.tgz" },
      /Cannot read the tar file/,
    );
    const escaping = Buffer.alloc(1536);
    new Header({ path: "a/../../x.jpg", type: "File", size: 0 }).encode(escaping);
    await refuses({ "a.tar": escaping }, { input: "a.tar" }, /leads out of its folder/);
  });

  it("take a label by an image's whole name, and keep their class folders", async () => {
    const labelsIn = async (files) =>
      (await list({ "a.tar": tarOf(files) }, { input: "a.tar" })).images.map(({ label }) => label);
    assert.deepEqual(
      await labelsIn({ "c.0.jpg": "a", "c.0.json": '{"label":"x"}', "c.1.jpg": "b", "c.1.json": '{"label":"y"}' }),
      ["x", "y"],
    );
    assert.deepEqual(
      await labelsIn({
        "a/0.jpg": "a",
        "a/0.json": '{"category":"x"}',
        "b/1.jpg": "b",
        "b/1.json": '{"category":"y"}',
      }).then((all) => [...new Set(all)]),
      ["a", "b"],
    );
  });

  it("are found in a zip file, beside a preview", async () => {
    const zip = zipSync({ "0.tar": tarOf({ "0.jpg": "a", "0.cls": "7" }), "preview.jpg": Buffer.of() });
    assert.deepEqual((await list({ "a.zip": zip }, { input: "a.zip" })).rows, ["0.jpg 7 train"]);
  });

  it("are WebDataset's shards where a .cls or .json labels each image", async () => {
    const { images } = await list({
      "train-000.tar": tarOf({ "0.jpg": "a", "0.cls": "1", "1.jpg": "b", "1.cls": "0" }),
      "train-001.tar": tarOf({ "0.json": '{"label":1,"caption":"x"}', "0.jpg": "c" }),
      "test-000.tar": tarOf({ "0.jpg": "d", "0.cls": "0\n" }),
      "classnames.txt": "cat\ndog\n",
    });
    assert.deepEqual(
      images.map(({ label, split }) => `${label} ${split}`),
      ["cat test", "dog train", "cat train", "dog train"],
    );
  });
});

describe("Parquet as Hugging Face writes it", () => {
  const files = { "data/train-00000-of-00001.parquet": fixture("photos.parquet"), "README.md": "" };

  it("gives each image its class's name, and leaves out those of -1", async () => {
    const { images, skipped, root } = await list(files);
    const greyOf = async ({ path }) => (await decodeImage(readFileSync(join(root, path)), { width: 1, height: 1 }))[0];
    assert.deepEqual(await Promise.all(images.map(greyOf)), [0, 40, 80, 120]);
    assert.deepEqual([images.map(({ label }) => label), skipped.length], [["dog", "cat", "cat", "dog"], 1]);
  });

  it("offers its other columns, and takes splits from the names of its files", async () => {
    const tagged = await list(files, { labelsEach: "several", labelColumn: "tags" });
    assert.deepEqual(
      tagged.images.map(({ labels }) => labels.join()),
      ["cat,dog", "", "cat", "dog", ""],
    );
    const weighed = await list(
      { ...files, "data/test-00000.parquet": fixture("photos.parquet") },
      { labelsEach: "numbers", labelColumn: "weight" },
    );
    assert.deepEqual(
      weighed.images.slice(3, 7).map(({ values, split }) => `${values} ${split}`),
      ["3 test", "4 test", "0.5 train", "1.25 train"],
    );
  });
});

describe("formats that are not read", () => {
  it("are named, with a command that converts them", async () => {
    await refuses(empty("a/1.dcm", "b/1.dcm"), {}, /DICOM.*dcmj2pnm/);
    const converted = { ...empty("1.dcm", "1.dcm.png"), "t.csv": "file,label\n1.dcm,a" };
    assert.deepEqual((await list(converted, { labels: "t.csv" })).rows, ["1.dcm.png a train"]);
    await refuses(empty("1.dcm"), {}, /DICOM.*dcmj2pnm/);
    await refuses(empty("set.npz"), { input: "set.npz" }, /MedMNIST.*python3 -c/);
    await assert.rejects(
      decodeImage(Buffer.concat([Buffer.alloc(128), Buffer.from("DICM")]), { width: 1, height: 1 }),
      /DICOM/,
    );
  });
});

// In these files, band b at x, y is 10 b + x + 2 y of 255.
describe("the bands of a TIFF", () => {
  const size = { width: 20, height: 18 };
  const pixelsOf = (...bands) =>
    Array.from({ length: 20 * 18 }, (_, at) =>
      bands.map((band) => 10 * band + (at % 20) + 2 * Math.floor(at / 20)),
    ).flat();
  const read = async (name, bands) => [
    ...(await decodeImage(fixture(name), { ...size, framing: bands && { fit: "stretch", bands } })),
  ];

  it("are the first three, or those chosen, however they are stored", async () => {
    for (const name of ["infrared.tif", "planar.tif", "tiled.tif"]) {
      assert.deepEqual(await imageSize(fixture(name)), size);
      assert.deepEqual(await read(name), pixelsOf(1, 2, 3), name);
      assert.deepEqual(await read(name, [4, 3, 2]), pixelsOf(4, 3, 2), name);
      assert.deepEqual(await read(name, [4]), pixelsOf(4, 4, 4), name);
    }
  });

  it("are turned upright as sharp turns them", async () => {
    const tiff = await picture(3, 2, (x, y) => [40 * x, 90 * y, 7])
      .withMetadata({ orientation: 6 })
      .tiff({ compression: "lzw" })
      .toBuffer();
    const upright = { width: 2, height: 3 };
    assert.deepEqual(
      [...(await decodeImage(tiff, { ...upright, framing: { fit: "stretch", bands: [1, 2, 3] } }))],
      [...(await decodeImage(tiff, upright))],
    );
  });

  it("are read past the point where LZW's table fills", async () => {
    const pixels = await decodeImage(fixture("long.tif"), { width: 60, height: 60 });
    const bytes = Array.from({ length: 60 * 60 * 4 }, (_, i) => (((i * i) % 251) + Math.floor(i / 251)) % 256);
    assert.deepEqual(
      [...pixels],
      bytes.filter((_, i) => i % 4 < 3),
    );
  });

  it("are transparency only where they are marked so, and only then keep the key of their rows", async () => {
    assert.ok((await read("alpha.tif"))[0] > 200);
    assert.deepEqual(await read("alpha.tif", [1, 2, 3]), pixelsOf(1, 2, 3));
    assert.deepEqual(
      ["alpha.tif", "infrared.tif"].map((name) => keyOfImage(fixture(name)) === sha256(fixture(name))),
      [true, false],
    );
  });

  it("and its pages get a notice where they go unread", async () => {
    const said = {};
    const images = writeTree(scratchFolder(), { "a/1.tif": fixture("tiled.tif"), "b/1.tif": fixture("pages.tif") });
    await featurize(images, {
      ...QUICK,
      out: scratchFolder(),
      onProgress: ({ code, message }) => (said[code] = message),
    });
    assert.match(said["unread-bands"], /5 bands.*--bands/);
    assert.match(said["unread-pages"], /2 pages/);
  });

  it("stay with the model, which refuses an image without them", async () => {
    const files = { "photo.png": await solidPng([1, 2, 3]) };
    // The classes differ in their fourth band alone.
    for (let at = 0; at < 24; at++)
      files[`set/${at % 2 ? "wet" : "dry"}/${at}.tif`] = fourBands([at >> 1, 90, 30, at % 2 ? 200 + at : at]);
    const [root, out] = [writeTree(scratchFolder(), files), scratchFolder()];
    await run(join(root, "set"), { ...QUICK, bands: 4, search: false, out });
    const labels = (await predict(out, [join(root, "set")])).map(({ label }) => label);
    assert.deepEqual(labels, [...new Array(12).fill("dry"), ...new Array(12).fill("wet")]);
    await assert.rejects(predict(out, [join(root, "photo.png")]), /--bands chooses among the bands of a TIFF/);
    await assert.rejects(
      featurize(join(root, "set"), { ...QUICK, bands: [5, 1, 1], out: scratchFolder() }),
      /it has 4 bands/,
    );
  });
});
