import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import sharp from "sharp";
import { assignSplits } from "../../dist/data/splits/assign.js";
import { copiesByName } from "../../dist/data/splits/copy-groups.js";
import { Store } from "../../dist/data/store/store.js";
import { evaluate, featurize, importEmbeddings, inspect, run, train } from "../../dist/index.js";
import { npyHeader } from "../../dist/io/npy.js";
import { Random } from "../../dist/random.js";
import { classificationScorer } from "../../dist/tasks/classify/scorer.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { tintedFiles, tintedFolder, TINY } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

/** A command's result, with its notices by code. */
async function told(command, ...args) {
  const notices = {};
  const onProgress = ({ type, code, message }) => type === "notice" && (notices[code] = message);
  return { ...(await command(...args.slice(0, -1), { ...args.at(-1), onProgress })), notices };
}

async function imported(rows, labels) {
  const features = Buffer.concat([
    npyHeader("float32", [rows.length, rows[0].length]),
    Buffer.from(Float32Array.from(rows.flat()).buffer),
  ]);
  const [folder, out] = [writeTree(scratchFolder(), { "x.npy": features, "y.txt": labels.join("\n") }), newFolder()];
  await importEmbeddings(join(folder, "x.npy"), { labels: join(folder, "y.txt"), out });
  return out;
}

describe("near-copies of real photos", () => {
  let copies, store;
  before(async function () {
    const root = sharedPath(this, "data/caltech101");
    const random = new Random("copies");
    const photos = random.shuffle(
      readdirSync(root, { recursive: true })
        .filter((path) => path.endsWith(".jpg"))
        .sort(),
    );
    copies = [];
    for (const [photo, path] of photos.slice(0, 200).entries()) {
      const [label, { width, height }] = ["ab"[random.below(2)], await sharp(join(root, path)).metadata()];
      for (let copy = 0; copy < 3; copy++) {
        const [left, top] = [width, height].map((side) => random.below(Math.ceil(0.05 * side)));
        const crop = { left, top, width: Math.floor(0.94 * width), height: Math.floor(0.94 * height) };
        const bytes = await sharp(join(root, path))
          .extract(crop)
          .resize(120 + 30 * copy)
          .jpeg({ quality: 70 + 10 * copy })
          .toBuffer();
        copies.push({ photo, copy, path: `${label}/${random.bits()}.jpg`, bytes });
      }
    }
    store = newFolder();
  });
  const folderOf = (prefixOf) =>
    writeTree(scratchFolder(), Object.fromEntries(copies.map((file) => [prefixOf(file) + file.path, file.bytes])));

  it("stay in one split, so that random labels score as chance", async () => {
    await featurize(
      folderOf(() => ""),
      { backbone: "bundled", out: store },
    );
    const { test } = (await train(store, { replicas: 1, search: false, out: newFolder() })).splits;
    assert.ok(test.accuracy < 0.65, `accuracy ${test.accuracy}`);
    assertClose(test.examples, 120, 3);
  });

  it("are shown where they cross the user's splits, with the score without them", async function () {
    const isTested = ({ photo, copy }) => (photo < 40 && copy === 0) || photo >= 160;
    await featurize(
      folderOf((file) => (isTested(file) ? "test/" : "train/")),
      { backbone: "bundled", out: store },
    );
    const out = newFolder();
    const { copies, splits, notices } = await told(train, store, { replicas: 1, validation: 0, out });
    assertClose(copies.test.count, 40, 6);
    assert.ok(copies.test.without.accuracy < splits.test.accuracy - 0.05);
    assert.match(notices["near-copies-across-splits"], /Without them, its accuracy is/);
    const between = (splits.test.accuracy + copies.test.accuracyWithout) / 2;
    await assert.rejects(evaluate(out, store, { minAccuracy: between, workers: 1 }), /without the copies/);
    const browser = await launchBrowser(this);
    await withPage(browser, pathToFileURL(join(out, "report.html")).href, async (page) => {
      await page.locator(".groups img").first().waitFor();
      assert.equal(await page.locator(".pairs:not(.groups) img").count(), 2 * copies.test.pairs.length);
    }).finally(() => browser.close());
  });
});

describe("the pictures of proposed copies", () => {
  const copiesIn = async (files) => {
    const out = newFolder();
    await featurize(writeTree(scratchFolder(), files), { backbone: "bundled", out });
    return Object.fromEntries((await Store.open(out)).examples.map(({ path, copyOf }) => [path, copyOf]));
  };
  const photos = (test, folder, count, nameOf) => {
    const root = sharedPath(test, `data/${folder}`);
    const names = readdirSync(root).sort().slice(0, count);
    return Object.fromEntries(names.map((name, at) => [nameOf(at), readFileSync(join(root, name))]));
  };

  it("overrule names: black_rot is no rotation, and a turned copy is one", async function () {
    const files = {
      ...photos(this, "caltech101/train/elephant", 30, (at) => `a/black_rot_${at}.jpg`),
      ...photos(this, "caltech101/train/lotus", 14, (at) => `b/${at}.jpg`),
    };
    files["b/3_rot90.jpg"] = await sharp(files["b/3.jpg"]).rotate(90).toBuffer();
    const copyOf = await copiesIn(files);
    assert.deepEqual(
      Object.keys(copyOf)
        .filter((path) => copyOf[path])
        .sort(),
      ["b/3.jpg", "b/3_rot90.jpg"],
    );
  });

  it("vouch for the names of crops that are too heavy to compare", async function () {
    const files = photos(this, "caltech101/train/elephant", 20, (at) => `${"ab"[at % 2]}/p${at}.jpg`);
    for (const [path, bytes] of Object.entries(files)) {
      const source = await sharp(bytes).resize(200, 200, { fit: "fill" }).toBuffer();
      for (const [at, side] of [190, 100].entries())
        files[path.replace(".", `_aug${at}.`)] = await sharp(source)
          .extract({ left: 5, top: 5, width: side, height: side })
          .toBuffer();
    }
    const copyOf = await copiesIn(files);
    assert.deepEqual(
      Object.keys(files).filter((path) => !copyOf[path] || copyOf[path] !== copyOf[path.replace(/_aug\d/, "")]),
      [],
    );
  });

  it("join 250 encodings of one photo, though each has only the others for neighbours", async function () {
    const files = {
      ...photos(this, "caltech101/train/elephant", 30, (at) => `a/${at}.jpg`),
      ...photos(this, "caltech101/train/lotus", 30, (at) => `b/${at}.jpg`),
    };
    for (let at = 0; at < 250; at++)
      files[`a/again${at}.jpg`] = await sharp(files["a/0.jpg"])
        .resize(100 + (at % 10))
        .jpeg({ quality: 70 + Math.floor(at / 10) })
        .toBuffer();
    const copyOf = await copiesIn(files);
    const joined = Object.keys(copyOf).filter((path) => copyOf[path] && copyOf[path] === copyOf["a/0.jpg"]);
    assert.equal(joined.length, 251);
  });

  it("tell a sunset from a desert with the same skyline", async function () {
    const read = (name) => readFileSync(join(sharedPath(this, "data/scenes/images"), name));
    const files = photos(this, "scenes/images", 60, (at) => `${"ab"[at % 2]}/other${at}.jpg`);
    const [sunset, desert] = [read("1079.jpg"), read("247.jpg")];
    const copyOf = await copiesIn({ ...files, "a/x.jpg": sunset, "a/x_aug1.jpg": desert });
    assert.ok(!copyOf["a/x.jpg"] || copyOf["a/x.jpg"] !== copyOf["a/x_aug1.jpg"]);
  });

  it("make a folder of frames a likely group, and a test of two clips a weak one", async function () {
    const files = {};
    for (const [clip, bytes] of Object.entries(photos(this, "caltech101/train/elephant", 6, String))) {
      const source = await sharp(bytes).resize(200, 200).toBuffer();
      // More frames than a group of copies holds, so that each clip is divided.
      for (let frame = 0; frame < 60; frame++) {
        const crop = { left: frame % 8, top: frame >> 3, width: 180, height: 180 };
        files[`${"ab"[clip % 2]}/clip${clip}/${frame}.jpg`] = await sharp(source).extract(crop).toBuffer();
      }
    }
    const options = { backbone: "bundled", search: false, epochs: 2, out: newFolder() };
    const folder = writeTree(scratchFolder(), files);
    assert.match((await told(run, folder, options)).notices["unnamed-groups"], /--group-by folder/);
    const { notices } = await told(run, folder, { ...options, groupBy: "folder", force: true });
    assert.match(notices["few-test-groups"], /120 test examples come from only 2 groups/);
  });
});

describe("a shortcut to the class", () => {
  const noticeFor = async (encode) => {
    const files = {};
    for (const [at, [path, bytes]] of Object.entries(await tintedFiles(20)).entries()) {
      const isSick = at % 2 === 0;
      files[`${isSick ? "sick" : "well"}/${path.replace("/", "")}`] = await encode(sharp(bytes), isSick, at).toBuffer();
    }
    const folder = writeTree(scratchFolder(), files);
    const { notices } = await told(featurize, folder, { backbone: TINY.backbone, out: newFolder() });
    assert.equal(
      (await inspect(folder, { out: join(scratchFolder(), "page.html") })).shortcut,
      notices["class-shortcut"],
    );
    return notices["class-shortcut"];
  };

  for (const [property, encode] of Object.entries({
    size: (image, isSick, at) => image.resize((isSick ? 20 : 40) + (at % 5)),
    format: (image, isSick) => image.toFormat(isSick ? "png" : "jpeg"),
    colour: (image, isSick) => image.greyscale(isSick),
  })) {
    it(`is named where ${property} alone tells it`, async () => {
      assert.deepEqual((await noticeFor(encode)).match(/Image \w+ alone/g), [`Image ${property} alone`]);
    });
  }

  it("is not named where those vary in every class", async () => {
    assert.equal(
      await noticeFor((image, _, at) => image.resize(20 + (at % 7)).toFormat(at % 3 ? "png" : "jpeg")),
      undefined,
    );
  });
});

describe("groups", () => {
  it("are found among thousands of rows, and a dense crowd is none", async () => {
    const random = new Random("rows");
    const near = (centre, spread) => centre.map((value) => value + spread * (random.fraction() - 0.5));
    const origin = Array(96).fill(0);
    const [sea, originals] = [near(origin, 1), Array.from({ length: 1200 }, () => near(origin, 1))];
    const rows = [
      ...originals,
      ...originals.map((row) => near(row, 0.15)),
      ...Array.from({ length: 600 }, () => near(sea, 0.15)),
    ];
    const { examples } = await Store.open(
      await imported(
        rows,
        rows.map((_, row) => row % 2),
      ),
    );
    const found = originals.filter(
      (_, row) => examples[row].copyOf && examples[row].copyOf === examples[row + 1200].copyOf,
    );
    assert.ok(found.length >= 0.98 * 1200, `${found.length} pairs`);
    assert.deepEqual(
      examples.slice(2400).filter(({ copyOf }) => copyOf),
      [],
    );
  });

  it("are told by names that mark copies", () => {
    const paths = [
      "train/a/7_jpg.rf.0a1b2c3d.jpg",
      "valid/a/7_jpg.rf.99ffee00.jpg",
      "a/x.png",
      "a/x_flip.png",
      "a/x_rot90.png",
      "a/y_1.png",
      "a/y_2.png",
      "a/carrot.png",
      "a/car.png",
    ];
    const groups = copiesByName(paths.map((path) => ({ path, label: "a" })));
    assert.deepEqual(
      groups.map((group) => group.map(({ path }) => path)),
      [paths.slice(0, 2), paths.slice(2, 5)],
    );
  });

  it("of mixed labels stay whole, and the splits keep their size and balance", () => {
    const random = new Random("patients");
    const examples = Array.from({ length: 3000 }, (_, i) => ({
      key: `k${i}`,
      label: i % 10 ? "well" : "ill",
      split: "train",
      group: `p${random.below(700)}`,
    }));
    const splits = assignSplits(examples, { validation: 0.1, test: 0.2, seed: 1 });
    assert.equal(
      new Set(examples.map(({ group }, i) => `${group} ${splits[i]}`)).size,
      new Set(examples.map(({ group }) => group)).size,
    );
    const groupsIn = (split, name) =>
      new Set(
        examples.flatMap(({ label, group }, i) => (label === name && splits[i] === (split ?? splits[i]) ? group : [])),
      ).size;
    for (const name of ["ill", "well"]) {
      const all = groupsIn(undefined, name);
      assertClose([groupsIn("test", name), groupsIn("validation", name)], [0.2 * all, 0.1 * all], 1);
    }
  });

  it("come from --group-column", async () => {
    const files = await tintedFiles(12);
    const rows = Object.keys(files).map(
      (path) => `${path},${path.split("/")[0]},P${parseInt(path.split("/")[1]) >> 1}`,
    );
    const [root, out] = [
      writeTree(scratchFolder(), { ...files, "t.csv": `file,label,patient\n${rows.join("\n")}` }),
      newFolder(),
    ];
    await run(root, { ...TINY, labels: join(root, "t.csv"), groupColumn: "patient", epochs: 1, out });
    const lines = readFileSync(join(out, "predictions.csv"), "utf8")
      .trim()
      .split("\n")
      .slice(1)
      .map((line) => line.split(/[/,]/));
    assert.equal(new Set(lines.map(([, name, split]) => `${parseInt(name) >> 1} ${split}`)).size, 6);
    assert.ok(lines.some(([, , split]) => split === "test"));
  });

  it("are not brought to a store that was made without them, until --force", async () => {
    const files = Object.entries(await tintedFiles(4)).map(([path, bytes], i) => [
      path.replace(/\d+/, `x.rf.00000${i}`),
      bytes,
    ]);
    const [root, out] = [writeTree(scratchFolder(), Object.fromEntries(files)), newFolder()];
    const grouped = async (options) => {
      await featurize(root, { ...TINY, out, ...options });
      return (await Store.open(out)).examples.filter(({ copyOf }) => copyOf).length;
    };
    assert.equal(await grouped(), 12);
    const manifest = JSON.parse(readFileSync(join(out, "manifest.json")));
    delete manifest.contents.groupsCopies;
    writeFileSync(join(out, "manifest.json"), JSON.stringify(manifest));
    assert.deepEqual([await grouped(), await grouped(), await grouped({ force: true })], [0, 0, 12]);
  });
});

describe("evaluate on what the model was trained on", () => {
  let photos, out;
  before(async () => {
    [photos, out] = [await tintedFolder(10), newFolder()];
    await run(photos, { ...TINY, epochs: 2, out });
  });

  it("leaves those images out wherever they now lie, and counts them", async () => {
    const moved = scratchFolder();
    cpSync(photos, moved, { recursive: true });
    const { splits, leftOut, notices } = await told(evaluate, out, moved, { workers: 1 });
    assert.deepEqual([splits.test.examples, leftOut], [6, 24]);
    assert.match(notices["training-examples-left-out"], /Left out 24/);
  });

  it("scores them when asked, with a notice", async () => {
    const { splits, notices } = await told(evaluate, out, photos, { split: "all", workers: 1 });
    assert.equal(splits.test.examples, 30);
    assert.match(notices["training-examples-scored"], /24/);
  });

  it("tells them by its store where a run has no list of them", async () => {
    const older = newFolder();
    cpSync(out, older, { recursive: true });
    rmSync(join(older, "training-keys.txt"));
    assert.equal((await evaluate(older, photos, { workers: 1 })).leftOut, 21);
  });

  it("does not pass --min-accuracy on those alone", async () => {
    const all = newFolder();
    await run(photos, { ...TINY, epochs: 2, test: 0, validation: 0, out: all });
    await assert.rejects(evaluate(all, photos, { minAccuracy: 0, workers: 1 }), {
      name: "InputError",
      message: /every example/,
    });
  });
});

describe("a rare class", () => {
  it("counts by its weight in the choice of the model", () => {
    const scorer = classificationScorer(
      [{}, {}, {}],
      Int32Array.of(0, 0, 1),
      { classes: ["a", "b"], weights: Float32Array.of(1, 6) },
      true,
    );
    const zeros = { data: [0, 0, 0] };
    scorer.add([0, 1, 2], {
      predicted: zeros,
      confidence: zeros,
      inTopFive: zeros,
      loss: zeros,
      brier: { data: [0.1, 0.3, 1] },
    });
    assertClose(scorer.validation().merit, [-(0.1 + 0.3 + 6) / 8], 1e-9);
  });

  it("that is missed brings up --class-weights, which helps", async () => {
    const random = new Random("rare");
    const labels = Array.from({ length: 2000 }, (_, i) => (i % 25 ? "common" : "rare"));
    const store = await imported(
      labels.map((label) => [random.fraction() + random.fraction() + (label === "rare" ? 0.6 : 0), random.fraction()]),
      labels,
    );
    const plain = await told(train, store, { workers: 1, out: newFolder() });
    const weighted = await told(train, store, { classWeights: "balanced", workers: 1, out: newFolder() });
    assert.match(plain.notices["rare-class-missed"], /"rare".*--class-weights/);
    assert.ok(weighted.splits.test.perClass[1].recall > plain.splits.test.perClass[1].recall + 0.3);
  });
});
