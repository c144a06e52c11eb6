import assert from "node:assert/strict";
import { appendFileSync, cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { evaluate, featurize, run } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { scratchFolder } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { clusters, headstart, readCsv, storeOf, trained } from "../support/jobs.js";
import { inTraining, TINY, tintedFiles, tintedFolder } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

/** A short run, with its notices by code and each example's split by path. */
async function ran(input, options) {
  const [out, notices] = [options.out ?? newFolder(), {}];
  const onProgress = ({ type, code, message }) => type === "notice" && (notices[code] = message);
  const metrics = await run(input, { ...TINY, search: false, ...options, out, onProgress });
  return { ...metrics, out, notices, splitOf: splitsIn(out) };
}
const splitsIn = (out) => Object.fromEntries(readCsv(out, "predictions.csv").map(({ path, split }) => [path, split]));
const noticeIn = ({ events }, code) => events.find((event) => event.code === code)?.message;

/** A picture of random blocks. `noise` gives other frames of the same scene. */
function scene(name, frame = 0, noise = 0) {
  const [random, own] = [new Random("scene", name), new Random("frame", name, frame)];
  const blocks = Array.from({ length: 4 }, () =>
    [0, 1, 2].map(() => 40 + random.below(170) + noise * (own.fraction() - 0.5)),
  );
  return picture(16, 16, (x, y) => blocks[(x >> 3) + 2 * (y >> 3)])
    .png()
    .toBuffer();
}

/** 16 clips of 12 frames, whose labels mean nothing. */
async function clips(pathOf) {
  const [files, rows] = [{}, ["image,patient_id,note,label"]];
  for (let clip = 0; clip < 16; clip++) {
    for (let frame = 0; frame < 12; frame++) {
      const [label, path] = ["ab"[clip % 2], pathOf("ab"[clip % 2], clip, frame)];
      files[path] = await scene(clip, frame, 12);
      rows.push(`${path},P${clip},${frame % 5},${label}`);
    }
  }
  return { folder: writeTree(scratchFolder(), files), rows };
}
const tableOf = (rows) => join(writeTree(scratchFolder(), { "labels.csv": rows.join("\n") }), "labels.csv");
const crossings = (splitOf, groupOf) =>
  new Set(Object.entries(splitOf).map(([path, split]) => `${groupOf(path)} ${split}`)).size -
  new Set(Object.keys(splitOf).map(groupOf)).size;

describe("groups that nobody named", () => {
  const clipOf = (path) => /clip\d+/.exec(path)[0];
  const HEAD = { hidden: [32], epochs: 40 };

  it("are measured in subfolders, and --group-by keeps them together in `run` and in `train`", async () => {
    const { folder } = await clips((label, clip, frame) => `${label}/clip${clip}/${frame}.png`);
    const first = await ran(folder, HEAD);
    assert.match(
      first.notices["unnamed-groups"],
      /share a folder.*gives [\d.]+% this way, but [\d.]+%.*--group-by folder/,
    );
    const grouped = await ran(folder, { ...HEAD, groupBy: "folder", force: true, out: first.out });
    assert.deepEqual([crossings(grouped.splitOf, clipOf), grouped.notices["unnamed-groups"]], [0, undefined]);
    assert.ok(grouped.splits.test.perClass.every(({ examples }) => examples > 0));
    const { out } = await trained(join(first.out, "features"), { groupBy: "(clip\\d+)/", seed: 2 });
    assert.equal(crossings(splitsIn(out), clipOf), 0);
  });

  it("are measured in an unused column, and `evaluate` leaves out the groups of training", async () => {
    const { folder, rows } = await clips((_, clip, frame) => `clip${clip}-${frame}.png`);
    const { notices } = await ran(folder, { ...HEAD, labels: tableOf(rows) });
    assert.match(notices["unnamed-groups"], /"patient_id".*--group-column patient_id/);

    const [early, late] = [/-[0-5]\.png|^image/, /-([6-9]|1\d)\.png|^image/].map((pattern) =>
      tableOf(rows.filter((row) => pattern.test(row))),
    );
    const { out, splits } = await ran(folder, { labels: early, groupColumn: "patient_id", validation: 0 });
    const scored = async (options) =>
      (await evaluate(out, folder, { labels: late, workers: 1, ...options })).splits.test.examples;
    assert.deepEqual([await scored(), await scored({ groupColumn: "patient_id" })], [96, splits.test.examples]);
    const [store, codes] = [newFolder(), []];
    await featurize(folder, { ...TINY, labels: late, groupColumn: "patient_id", out: store });
    assert.equal((await evaluate(out, store, { workers: 1 })).splits.test.examples, splits.test.examples);
    await scored({ onProgress: ({ code }) => codes.push(code) });
    assert.ok(codes.includes("groups-not-named"));
  });

  it("are not blamed where holding them out costs nothing", async () => {
    const files = Object.entries(await tintedFiles(24)).map(([path, bytes], at) => [
      path.replace("/", `/day${at % 4}/`),
      bytes,
    ]);
    assert.equal(
      (await ran(writeTree(scratchFolder(), Object.fromEntries(files)), {})).notices["unnamed-groups"],
      undefined,
    );
  });

  it("refuse a --group-by that finds none, or only the classes", async () => {
    const photos = await tintedFolder();
    await assert.rejects(ran(photos, { groupBy: "patient\\d+" }), /finds no group in paths such as "blue\/0.png"/);
    await assert.rejects(ran(photos, { groupBy: "folder" }), /each class .* is one group/);
    await assert.rejects(ran(photos, { groupBy: "(" }), /--group-by must be "folder", or a regular expression/);
  });
});

describe("carved splits", () => {
  it("join the user's groups with copies, and name the copies in a file", async () => {
    const [files, rows] = [{}, ["file,label,patient"]];
    for (let photo = 0; photo < 30; photo++) {
      for (const twin of "ab") {
        files[`${photo}${twin}.png`] = await scene(photo);
        rows.push(`${photo}${twin}.png,c${photo % 2},${photo}${twin}`);
      }
    }
    const { splitOf, out } = await ran(writeTree(scratchFolder(), files), {
      labels: tableOf(rows),
      groupColumn: "patient",
    });
    assert.equal(
      crossings(splitOf, (path) => parseInt(path)),
      0,
    );
    const copies = readCsv(out, "near-copies.csv");
    assert.deepEqual(
      [copies.length, new Set(copies.map(({ group, path }) => `${group} ${parseInt(path)}`)).size],
      [60, 30],
    );
    assert.ok(copies.every(({ path, split }) => splitOf[path] === split));
  });

  it("count 250 copies once, and keep them out of the test", async () => {
    const { features, labels } = clusters({ rows: 120, classes: 2 });
    const store = await storeOf({
      features: [...features, ...Array(249).fill(features[0])],
      labels: [...labels, ...Array(249).fill(labels[0])],
    });
    for (const seed of [1, 2, 3, 4, 5, 6]) {
      const { test, validation } = (await trained(store, { seed, epochs: 1 })).splits;
      assert.deepEqual(
        [...test.perClass, ...validation.perClass].map(({ examples }) => examples),
        [12, 12, 6, 6],
      );
    }
  });

  it("say which class they lack", async () => {
    const { features, labels } = clusters();
    const result = await trained(await storeOf({ features, labels: labels.with(0, "lonely") }), {
      epochs: 1,
      validation: 0,
    });
    assert.match(noticeIn(result, "class-not-held-out"), /test split has no example of "lonely"/);
  });

  for (const [header, cellOf, expected] of [
    ["is_valid", (isHeld) => (isHeld ? "True" : "False"), "validation"],
    ["test", (isHeld) => Number(isHeld), "test"],
    ["is_training_image", (isHeld) => Number(!isHeld), "test"],
  ]) {
    it(`give way to a true/false column "${header}"`, async () => {
      const paths = Object.keys(await tintedFiles(8));
      const rows = paths.map((path) => `${path},${path.split("/")[0]},${cellOf(/[0-3]/.test(path))}`);
      const { splitOf } = await ran(await tintedFolder(), { labels: tableOf([`path,label,${header}`, ...rows]) });
      assert.deepEqual(
        paths.filter((path) => splitOf[path] === expected),
        paths.filter((path) => /[0-3]/.test(path)),
      );
    });
  }

  it('take "valid" for a class among one-hot columns, and for no split where it marks most rows', async () => {
    const [paths, photos] = [Object.keys(await tintedFiles(8)), await tintedFolder()];
    const oneHot = paths.map(
      (path) => `${path},${["red", "green", "blue"].map((name) => Number(path.startsWith(name)))}`,
    );
    const { classes } = await ran(photos, { labels: tableOf(["image,valid,expired,forged", ...oneHot]) });
    assert.deepEqual(classes, ["expired", "forged", "valid"]);
    const sound = paths.map((path, at) => `${path},${path.split("/")[0]},${Number(at % 8 > 0)}`);
    assert.equal((await ran(photos, { labels: tableOf(["image,label,valid", ...sound]) })).splits.train.examples, 17);
  });

  it('take "train" among the columns of classes for a class', async () => {
    const rows = Object.keys(await tintedFiles(8)).map((path, at) => `${path},${at % 2},${Number(at % 3 === 0)}`);
    const { classes } = await ran(await tintedFolder(), {
      task: "multilabel",
      labels: tableOf(["path,bus,train", ...rows]),
    });
    assert.deepEqual(classes, ["bus", "train"]);
  });

  it("name a class whose files are all unreadable", async () => {
    const { notices } = await ran(writeTree(await tintedFolder(), { "grey/1.png": "junk", "grey/2.png": "junk" }), {});
    assert.match(notices["class-unreadable"], /No image of "grey" could be read/);
  });
});

describe("an example's split", () => {
  let photos;
  beforeEach(async () => (photos = await tintedFolder(15)));
  /** Adds photos and mends some labels. It gives the new path of an old one. */
  async function change() {
    const added = Object.entries(await tintedFiles(9, 50)).map(([path, bytes]) => [path.replace("/", "/new"), bytes]);
    writeTree(photos, Object.fromEntries(added));
    for (const at of [0, 1, 2, 3]) renameSync(join(photos, `red/${at}.png`), join(photos, `green/was${at}.png`));
    return (path) => path.replace(/red\/([0-3])\./, "green/was$1.");
  }
  const movedOf = (before, after, renamed) =>
    Object.keys(before).filter((path) => before[path] !== after[renamed(path)]);

  it("stays through `run --force` until the seed changes, and `--job` repeats such a run", async () => {
    const { out, splitOf } = await ran(photos, {});
    const renamed = await change();
    assert.notDeepEqual(movedOf(splitOf, (await ran(photos, {})).splitOf, renamed), [], "a new folder would move some");
    const second = await ran(photos, { out, force: true });
    assert.deepEqual(movedOf(splitOf, second.splitOf, renamed), []);
    assert.ok(second.splits.test.examples >= 14);
    const { stdout } = await headstart(["run", photos, "--job", join(out, "run.json"), "--out", newFolder(), "--json"]);
    assert.equal(JSON.parse(stdout).weightsSha256, second.weightsSha256);
    const third = await ran(photos, { out, force: true, seed: 2 });
    assert.deepEqual(
      [third.splitOf, "other-splits" in third.notices],
      [(await ran(photos, { seed: 2 })).splitOf, true],
    );
  });

  it("stays through `run --force` where a file was saved again, and a copied record says that it cannot tell", async () => {
    const photos = await tintedFolder();
    const first = await ran(photos, {});
    for (const path of Object.keys(first.splitOf)) appendFileSync(join(photos, path), "a comment");
    assert.deepEqual((await ran(photos, { out: first.out, force: true })).splitOf, first.splitOf);
    const job = join(scratchFolder(), "saved.json");
    cpSync(join(first.out, "run.json"), job);
    const { stderr } = await headstart(["run", photos, "--job", job, "--out", newFolder()]);
    assert.match(stderr, /splits are not those of the run/);
  });

  it("stays for every training on a store that has grown", async () => {
    const store = newFolder();
    await featurize(photos, { ...TINY, out: store });
    const before = splitsIn((await trained(store, { epochs: 1 })).out);
    const renamed = await change();
    await featurize(photos, { workers: 1, out: store });
    assert.deepEqual(movedOf(before, splitsIn((await trained(store, { epochs: 1 })).out), renamed), []);
  });

  it("stays where the earlier run has only its predictions to tell it", async () => {
    const { out, splitOf } = await ran(photos, {});
    for (const name of ["splits.txt", "features/splits"]) rmSync(join(out, name), { recursive: true });
    writeTree(
      photos,
      Object.fromEntries(
        Object.entries(await tintedFiles(9, 50)).map(([path, bytes]) => [path.replace("/", "/new"), bytes]),
      ),
    );
    assert.deepEqual(movedOf(splitOf, (await ran(photos, { out, force: true })).splitOf, String), []);
  });

  it("is the same after --resume without the store, and a run that has lost it is refused", async () => {
    const { out } = await ran(photos, {});
    await change();
    const [whole, lost, options] = [newFolder(), newFolder(), { ...TINY, search: false, force: true }];
    cpSync(out, whole, { recursive: true });
    await assert.rejects(run(photos, { ...options, out, ...inTraining() }), { name: "AbortError" });
    rmSync(join(out, "features"), { recursive: true });
    cpSync(out, lost, { recursive: true });
    rmSync(join(lost, "splits.txt"));
    const resumed = await run(photos, { out, resume: true, workers: 1 });
    assert.equal(resumed.weightsSha256, (await run(photos, { ...options, out: whole })).weightsSha256);
    await assert.rejects(run(photos, { out: lost, resume: true, workers: 1 }), /splits\.txt is missing or has changed/);
    assert.ok(!existsSync(join(lost, "model.safetensors")));
  });
});

describe("a score near chance", () => {
  it("is called so, with how far the images were shrunk", async () => {
    const files = {};
    for (let at = 0; at < 60; at++) {
      files[`${["ok", "flawed"][at % 2]}/${at}.png`] = await sharp(await scene(at))
        .resize(320, 240, { fit: "fill" })
        .toBuffer();
    }
    const { notices } = await ran(writeTree(scratchFolder(), files), { imageSize: 32, search: true });
    assert.match(notices["no-better-than-guessing"], /320×240 were shrunk 10 times, to 32 pixels.*--image-size 64/);
    assert.equal((await ran(await tintedFolder(), {})).notices["no-better-than-guessing"], undefined);
  });
});
