import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { featurize, run } from "../../dist/index.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { QUICK, readCsv, readJson, storeOf, trained } from "../support/jobs.js";
import { inFeaturizing, snapshot, TINY, tintedFolder } from "../support/life.js";
import { eventsOf, resultOf, startHeadstart, until } from "../support/redis.js";
import { newFolder } from "../tasks/support/data.js";

const hashFrom = async (store) => (await trained(store, { epochs: 2 })).weightsSha256;
const rowsIn = (store) => readJson(store, "manifest.json").shards.reduce((sum, { rows }) => sum + rows, 0);

function change(store, pattern, edit) {
  const path = join(
    store,
    readdirSync(store).find((name) => pattern.test(name)),
  );
  writeFileSync(path, edit(readFileSync(path)));
}

describe("a store's life", () => {
  let photos, out;
  before(async () => (photos = await tintedFolder()));
  beforeEach(() => (out = newFolder()));

  it("keeps its backbone when --force changes the size, in `featurize` and in `run`", async () => {
    await featurize(photos, { ...TINY, out });
    await featurize(photos, { out, force: true, imageSize: 128, workers: 1 });
    const folder = newFolder();
    await run(photos, { ...TINY, out: folder });
    await run(photos, { out: folder, force: true, imageSize: 128, workers: 1 });
    for (const { backbone } of [readJson(out, "manifest.json"), readJson(folder, "run.json")]) {
      assert.deepEqual([backbone.name, backbone.preprocess, backbone.width], [TINY.backbone, "tf", 128]);
    }
  });

  it("keeps its pixels when --force changes the size", async () => {
    await featurize(photos, { network: "cnn", imageSize: 4, workers: 1, out });
    assert.equal((await featurize(photos, { out, force: true, imageSize: 6, workers: 1 })).dimension, 6 * 6 * 3);
  });

  it("remembers its splits and its label table, and says so", async () => {
    const rows = ["red", "green"].flatMap((name) => [0, 1, 2, 3].map((i) => `${name}/${i}.png,${i % 2 ? "a" : "b"}`));
    const labels = join(writeTree(scratchFolder(), { "labels.csv": rows.join("\n") }), "labels.csv");
    const heldOut = async () =>
      readCsv((await trained(out, { epochs: 1 })).out, "predictions.csv")
        .filter(({ split }) => split === "test")
        .map(({ path }) => path);
    await featurize(photos, { ...TINY, test: 0.5, labels, out });
    const [first, messages] = [await heldOut(), []];
    const again = await featurize(photos, { out, workers: 1, onProgress: ({ message }) => messages.push(message) });
    assert.deepEqual([again.classes, first.length, await heldOut()], [["a", "b"], 4, first]);
    assert.match(messages.join(), /Using --labels \S*labels\.csv --test 0\.5/);
    assert.deepEqual(
      (await featurize(photos, { out, workers: 1, force: true, onProgress: ({ message }) => messages.push(message) }))
        .classes,
      ["blue", "green", "red"],
    );
    assert.match(messages.join(), /Not using --labels/);
    assert.equal((await heldOut()).length, 12);
  });

  const zeroed = (bytes) => bytes.fill(0, 200, 260);
  const damages = {
    "zeroed features": [/^features-/, zeroed, 24],
    "a changed key": [/^keys-/, (bytes) => bytes.fill("0", 0, 8), 24],
    "a changed example": [/^examples/, (bytes) => bytes.toString().replace('"row":1}', '"row":2}'), 0],
    "a zeroed backbone": [/^backbone-/, zeroed, 0],
  };
  for (const [name, [pattern, edit, computed]] of Object.entries(damages)) {
    it(`is not trained on with ${name}, and \`featurize\` repairs it`, async () => {
      await featurize(photos, { ...TINY, out });
      const hash = await hashFrom(out);
      change(out, pattern, edit);
      await assert.rejects(trained(out), {
        name: "InputError",
        message: /is damaged.*Run the command that made it again/,
      });
      assert.equal((await featurize(photos, { out, workers: 1 })).computed, computed);
      assert.equal(await hashFrom(out), hash);
    });
  }

  it("finds zeroed features in a store from before there were checksums", async () => {
    await featurize(photos, { ...QUICK, out });
    const hash = await hashFrom(out);
    const { checksums, options, input, ...manifest } = readJson(out, "manifest.json");
    assert.ok(checksums && options && input);
    writeFileSync(join(out, "manifest.json"), JSON.stringify({ ...manifest, formatVersion: 1 }));
    assert.equal(await hashFrom(out), hash);
    change(out, /^features-/, (bytes) => bytes.fill(0, 8192, 12288));
    await assert.rejects(trained(out), /some of it is zeroed/);
    await featurize(photos, { out, workers: 1 });
    assert.equal(await hashFrom(out), hash);
  });

  it("drops the rows of removed images with --force, and computes none again", async () => {
    const images = scratchFolder();
    cpSync(photos, images, { recursive: true });
    await featurize(images, { ...TINY, out });
    for (const name of ["blue/0.png", "green/3.png", "green/4.png", "red/7.png"]) rmSync(join(images, name));
    await featurize(images, { out, workers: 1 });
    const hash = await hashFrom(out);
    assert.equal(rowsIn(out), 24);
    assert.equal((await featurize(images, { out, workers: 1, force: true })).computed, 0);
    assert.deepEqual([rowsIn(out), await hashFrom(out)], [20, hash]);
    assert.equal(readdirSync(out).filter((name) => name.startsWith("features-")).length, 1);
  });

  it("stays whole while its replacement is unfinished, which goes on where it stopped", async () => {
    await featurize(photos, { ...TINY, out });
    const hash = await hashFrom(out);
    const replacing = { out, force: true, imageSize: 640, workers: 1 };
    await assert.rejects(featurize(photos, { ...replacing, ...inFeaturizing() }), { name: "AbortError" });
    const { weightsSha256, events } = await trained(out, { epochs: 2 });
    assert.equal(weightsSha256, hash);
    assert.ok(events.some(({ code }) => code === "unfinished-featurizing"));
    assert.ok((await featurize(photos, replacing)).reused > 0);
  });

  it("lets a training finish on the rows that it began with, while --force replaces them", async () => {
    await featurize(photos, { ...TINY, out });
    const [folder, options] = [newFolder(), { epochs: 300, replicas: 1 }];
    const { weightsSha256 } = await trained(out, options);
    const training = startHeadstart([
      "train",
      out,
      "--out",
      folder,
      "--epochs",
      300,
      "--replicas",
      1,
      "--no-search",
      "--json",
    ]);
    await until(() => eventsOf(folder).some(({ type }) => type === "plan"));
    training.signal("SIGSTOP");
    await featurize(photos, { out, force: true, imageSize: 32, workers: 1 });
    training.signal("SIGCONT");
    assert.equal((await resultOf(training)).weightsSha256, weightsSha256);
    await featurize(photos, { out, workers: 1 });
    assert.equal(Object.keys(snapshot(out)).filter((name) => !name.startsWith("splits")).length, 7);
  });

  it("tells how to repair imported rows", async () => {
    const store = await storeOf();
    change(store, /^features-/, zeroed);
    await assert.rejects(trained(store), /checksum does not match.*with --force/);
  });
});
