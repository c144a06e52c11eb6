import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { listFiles } from "../../dist/data/folders/list-files.js";
import { ImageReader } from "../../dist/data/layouts/image-reader.js";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { scratchFolder } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";
import { skip } from "../support/skips.js";

const tree = (...paths) => writeTree(scratchFolder(), Object.fromEntries(paths.map((path) => [path, path])));

async function list(root) {
  const monitor = recordingMonitor();
  const listing = await listImages(root, {}, monitor);
  const rows = listing.images.map(({ path, label, split }) => `${path} ${label} ${split}`);
  return { ...listing, rows, notices: monitor.ofType("notice").map(({ code }) => code) };
}

describe("listImages on folders", () => {
  const readings = {
    "subfolders in a class": { "a/1.jpg": "a train", "a/x/y/2.jpg": "a train", "b/z/3.jpg": "b train" },
    "split names": { "Train/a/1.jpg": "a train", "testing/a/1.jpg": "a test", "valid/a/1.jpg": "a validation" },
    "a family of split names": { "seg_test/a/1.jpg": "a test", "seg_train/a/1.jpg": "a train" },
    "splits unzipped into themselves": { "test_set/test_set/a/1.jpg": "a test", "train/train/a/1.jpg": "a train" },
    "splits inside classes": { "a/test/1.jpg": "a test", "a/train/2.jpg": "a train", "b/train/3.jpg": "b train" },
    "one split alone": { "test/a/1.jpg": "a test", "test/b/1.jpg": "b test" },
    "one class alone": { "cats/1.jpg": "cats train", "cats/more/2.jpg": "cats train" },
    "a vehicle called train": {
      "car/1.jpg": "car train",
      "train/1.jpg": "train train",
      "train/old/1.jpg": "train train",
    },
    "that vehicle inside splits": { "test/train/1.jpg": "train test", "train/train/1.jpg": "train train" },
    "a class called test": { "control/1.jpg": "control train", "test/1.jpg": "test train" },
    "awkward names": {
      "__proto__/1.jpg": "__proto__ train",
      "a, b/#1": "a, b train",
      "cafe\u0301/1.jpg": "café train",
    },
  };
  for (const [name, files] of Object.entries(readings)) {
    it(`reads ${name}`, async () => {
      const { rows, skipped } = await list(tree(...Object.keys(files)));
      assert.deepEqual(
        rows,
        Object.entries(files).map((entry) => entry.join(" ")),
      );
      assert.deepEqual(skipped, []);
    });
  }

  it("lists a cluttered, wrapped folder with link loops as its clean copy", async () => {
    const clean = ["test/cats/3.jpg", "train/cats/1.jpg", "train/dogs/2.jpg"];
    const clutter = [
      ".DS_Store",
      "README.md",
      "docs/notes.txt",
      "train/cats/._1.jpg",
      "train/cats/Thumbs.db",
      "train/.cache/4.jpg",
      "train/empty/",
      "train/dogs/desktop.ini",
    ];
    const root = tree("__MACOSX/pets/._x", ...[...clean, ...clutter].map((path) => `pets/${path}`));
    const links = {
      "train/cats/self": ".",
      "train/cats/up": "../../..",
      "train/again": "..",
      "train/cats/d": "../dogs",
      "train/dogs/c": "../cats",
    };
    for (const [link, target] of Object.entries(links)) symlinkSync(target, join(root, "pets", link));
    const listing = await list(root);
    assert.deepEqual(listing.rows, [
      "test/cats/3.jpg cats test",
      "train/cats/1.jpg cats train",
      "train/dogs/2.jpg dogs train",
    ]);
    assert.deepEqual(listing.skipped, []);
    assert.equal(listing.root, join(root, "pets"));
    assert.deepEqual([...new Set(listing.notices)].sort(), [
      "class-missing-from-split",
      "empty-class",
      "link-not-followed",
      "wrapper-folder",
    ]);
  });

  it("takes an images folder beside annotations for the data set", async () => {
    const { rows } = await list(tree("images/a/1.jpg", "images/b/1.jpg", "annotations/a/1.xml"));
    assert.deepEqual(rows, ["a/1.jpg a train", "b/1.jpg b train"]);
  });

  it("follows links to classes and files elsewhere, and lists a broken one", async () => {
    const [root, elsewhere] = [tree("a/1.jpg"), tree("2.jpg")];
    symlinkSync(elsewhere, join(root, "b"));
    symlinkSync(join(elsewhere, "2.jpg"), join(root, "a/3.jpg"));
    symlinkSync("gone", join(root, "a/4.jpg"));
    assert.deepEqual(
      (await list(root)).images.map(({ path }) => path),
      ["a/1.jpg", "a/3.jpg", "a/4.jpg", "b/2.jpg"],
    );
  });

  it("names the images that lie in no class, with or without an extension", async () => {
    const root = writeTree(tree("train/a/1.jpg", "train/b/1.jpg", "test/9.jpg", "LICENSE"), {
      cover: await solidPng([1, 2, 3]),
    });
    assert.deepEqual(
      (await list(root)).skipped.map(({ path }) => path),
      ["cover", "test/9.jpg"],
    );
  });

  it("tells of a folder beside the splits, and of two spellings of a class", async () => {
    const { rows, notices } = await list(tree("train/cat/1.jpg", "test/Cat/1.jpg", "unsorted/1.jpg"));
    assert.equal(rows.length, 2);
    assert.ok(notices.includes("folder-left-out") && notices.includes("similar-labels"));
  });

  it("names the cause where a layout is ambiguous or empty", async () => {
    const refuses = (root, message) => assert.rejects(list(root), { name: "InputError", message });
    await refuses(tree("train/1.jpg", "test/2.jpg"), /no class folders in them/);
    await refuses(tree("train/steam/1.jpg", "bus/2.jpg"), /whether "train" .* is a split or a class/);
    await refuses(tree("1.jpg", "labels.csv", "out/"), /--labels .*labels\.csv/);
    await refuses(tree("photos.zip"), /Name photos\.zip as the input/);
    await refuses(tree("a/", "b/"), /has no images/);
    await refuses(join(tree("1.jpg"), "1.jpg"), /not a data set/);
    await refuses(join(scratchFolder(), "nowhere"), /does not exist/);
  });

  it("stops when aborted", async () => {
    await assert.rejects(listImages(tree("a/1.jpg"), {}, recordingMonitor(AbortSignal.abort())), {
      name: "AbortError",
    });
  });
});

describe("listFiles", () => {
  it("keeps the arguments' order and spelling, and sorts within each", async () => {
    const root = tree("z.jpg", "d/b.jpg", "d/a/c.jpg", "d/.DS_Store");
    symlinkSync("..", join(root, "d/up"));
    const files = await listFiles([`${root}/z.jpg`, `${root}/./d/`], recordingMonitor());
    assert.deepEqual(files, [`${root}/z.jpg`, `${root}/./d/a/c.jpg`, `${root}/./d/b.jpg`]);
  });
});

describe("ImageReader", () => {
  it("reads relative and absolute paths, even one that looks like a record", async () => {
    const root = tree("a/x.bin#1");
    for (const path of ["a/x.bin#1", join(root, "a/x.bin#1")]) {
      assert.equal(Buffer.from(await new ImageReader(root).read(path)).toString(), "a/x.bin#1");
    }
  });

  it("refuses a FIFO, a huge video and a missing file without reading them", async function () {
    if (process.platform === "win32") skip(this, "Windows has no FIFOs");
    const root = writeTree(scratchFolder(), {
      "film.jpg": "\0\0\0\x18ftypmp42",
      "vast.png": await solidPng([0, 0, 0]),
    });
    for (const name of ["film.jpg", "vast.png"]) truncateSync(join(root, name), 5e9);
    execFileSync("mkfifo", [join(root, "pipe.jpg")]);
    const reasons = {
      "film.jpg": /video/,
      "vast.png": /512 MiB/,
      "pipe.jpg": /regular file/,
      "gone.jpg": /missing/,
      "gone.bin#0": /missing/,
    };
    for (const [path, message] of Object.entries(reasons)) {
      await assert.rejects(new ImageReader(root).read(path), { name: "UnreadableImageError", message });
    }
  });
});
