import assert from "node:assert/strict";
import { readdirSync, readFileSync, renameSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { featurize, importEmbeddings, InputError } from "../../dist/index.js";
import { parseNpyHeader } from "../../dist/io/npy.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { clusters, patternFiles, patternFolder, QUICK, storeOf, trained, writeEmbeddings } from "../support/jobs.js";

/** A store's rows by path, read as its documentation says. */
function rowsOf(store) {
  const shards = readdirSync(store)
    .filter((name) => /^features-\d+\.npy$/.test(name))
    .sort();
  const rows = shards.flatMap((name) => {
    const bytes = readFileSync(join(store, name));
    const { shape, dataOffset, type } = parseNpyHeader(bytes, name);
    assert.equal(type, "float32");
    const values = new Float32Array(new Uint8Array(bytes.subarray(dataOffset)).buffer);
    return Array.from({ length: shape[0] }, (_, row) => [...values.subarray(row * shape[1], (row + 1) * shape[1])]);
  });
  const examples = readFileSync(join(store, "examples.jsonl"), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  return Object.fromEntries(examples.map(({ path, row }) => [path, rows[row]]));
}

const filesOf = (folder) => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]);
const counts = ({ images, computed, reused }) => [images, computed, reused];

describe("featurize", () => {
  it("computes only new content, and ends with the rows of a fresh store", async () => {
    const [images, out, fresh] = [await patternFolder(4), scratchFolder(), scratchFolder()];
    const first = await featurize(images, { ...QUICK, out });
    assert.deepEqual(first, {
      images: 12,
      computed: 12,
      reused: 0,
      skipped: [],
      classes: ["across", "checks", "down"],
      dimension: 2496,
      backbone: "bundled",
    });
    assert.deepEqual(counts(await featurize(images, { ...QUICK, out })), [12, 0, 12]);

    renameSync(join(images, "down/0.png"), join(images, "checks/moved.png"));
    rmSync(join(images, "down/1.png"));
    writeTree(images, { "across/0.png": await solidPng([1, 2, 3]), "down/new.png": await solidPng([200, 2, 3]) });
    assert.deepEqual(counts(await featurize(images, { out, workers: 1 })), [12, 2, 10]);
    await featurize(images, { ...QUICK, workers: 2, out: fresh });
    assert.deepEqual(rowsOf(out), rowsOf(fresh));
  });

  it("continues after an interruption, and recomputes a damaged shard", async () => {
    const [images, out, whole] = [await patternFolder(30), scratchFolder(), scratchFolder()];
    const options = { ...QUICK, imageSize: 320 };
    const controller = new AbortController();
    const onProgress = ({ stage }) => stage === "featurize" && controller.abort();
    await assert.rejects(featurize(images, { ...options, out, signal: controller.signal, onProgress }), {
      name: "AbortError",
    });
    await assert.rejects(trained(out), /is unfinished/);
    const { computed, reused } = await featurize(images, { ...options, out });
    assert.ok(computed > 0 && reused > 0 && computed + reused === 90);
    await featurize(images, { ...options, out: whole });
    assert.deepEqual(filesOf(out), filesOf(whole));

    truncateSync(join(out, "features-00000.npy"), 1000);
    await assert.rejects(trained(out), /features-00000\.npy is missing or has the wrong size/);
    await featurize(images, { ...options, out });
    assert.deepEqual(rowsOf(out), rowsOf(whole));
  });

  it("never mixes backbones, sizes or preprocessing, and replaces them only when forced", async () => {
    const [images, out] = [await patternFolder(1), scratchFolder()];
    await featurize(images, { ...QUICK, out });
    const before = filesOf(out);
    for (const change of [{ imageSize: 96 }, { preprocess: "unit" }]) {
      await assert.rejects(featurize(images, { ...QUICK, ...change, out }), /cannot be mixed with.*--force/);
    }
    assert.deepEqual(filesOf(out), before);
    assert.deepEqual(counts(await featurize(images, { ...QUICK, imageSize: 96, out, force: true })), [3, 3, 0]);
    assert.equal(readdirSync(out).length, before.length);
  });

  it("skips, names and counts unreadable files, or stops at one with strict", async () => {
    const files = await patternFiles(2);
    const broken = {
      "down/cut.png": files["down/0.png"].subarray(0, 70),
      "down/empty.jpg": "",
      "down/notes.txt": "hello",
      "checks/notes.txt": "hello",
    };
    const images = writeTree(scratchFolder(), { ...files, ...broken });
    const events = [];
    const { images: count, skipped } = await featurize(images, {
      ...QUICK,
      out: scratchFolder(),
      onProgress: (event) => events.push(event),
    });
    assert.equal(count, 6);
    assert.deepEqual(
      skipped.map(({ path }) => path),
      Object.keys(broken).sort(),
    );
    assert.ok(skipped.every(({ reason }) => reason.length > 5));
    assert.match(events.find(({ code }) => code === "skipped-files").message, /Skipped 4 files.*down\/cut\.png/);
    await assert.rejects(
      featurize(images, { ...QUICK, out: scratchFolder(), strict: true }),
      /Cannot read .*checks\/notes\.txt/,
    );
  });

  it("falls back to bundled only when no backbone was named", async () => {
    const [images, notices] = [await patternFolder(1), []];
    const result = await featurize(images, {
      workers: 1,
      out: scratchFolder(),
      onProgress: ({ code }) => notices.push(code),
    });
    assert.ok(result.backbone === "bundled" && notices.includes("fallback-backbone"));
    await assert.rejects(
      featurize(images, { workers: 1, out: scratchFolder(), backbone: "mobilenet-v1-0.75" }),
      /mobilenet-v1-0\.75/,
    );
  });

  it("leaves other people's files alone, and will not write among its own images", async () => {
    const [images, out] = [await patternFolder(1), writeTree(scratchFolder(), { "manifest.json": '{"name":"mine"}' })];
    await assert.rejects(
      featurize(images, { ...QUICK, out, force: true }),
      /already holds other files \(manifest\.json\)/,
    );
    assert.deepEqual(filesOf(out), [["manifest.json", Buffer.from('{"name":"mine"}')]]);
    await assert.rejects(featurize(images, { ...QUICK, out: join(images, "store") }), /is inside/);
  });

  it("gives a cluttered folder, and a label table, the weights of the clean folder", async () => {
    const files = await patternFiles(6, ["café", "a, b", "z"]);
    const nested = Object.entries(files).map(([path, bytes], i) => [
      `unzipped/${path.normalize("NFD").replace("/", `/day ${i % 2}/${99 - i}-`)}.jpg`,
      bytes,
    ]);
    const clutter = {
      ".DS_Store": "x",
      "__MACOSX/z/._0.png": "x",
      "unzipped/z/Thumbs.db": "x",
      "unzipped/.cache/1.png": files["z/0.png"],
      "unzipped/empty/": "",
    };
    const flat = Object.entries(files).map(([path, bytes], i) => ({
      name: `${i}.png`,
      label: path.split("/")[0],
      bytes,
    }));
    const table = `File;Class\r\n${flat.map(({ name, label }) => `${name};${label}`).join("\r\n")}`;
    const listed = writeTree(scratchFolder(), {
      ...Object.fromEntries(flat.map(({ name, bytes }) => [name, bytes])),
      "labels.csv": Buffer.from(table, "latin1"),
    });
    const inputs = [
      [writeTree(scratchFolder(), files)],
      [writeTree(scratchFolder(), { ...Object.fromEntries(nested), ...clutter })],
      [listed, join(listed, "labels.csv")],
    ];
    const results = [];
    for (const [images, labels] of inputs) {
      const out = scratchFolder();
      await featurize(images, { ...QUICK, out, labels });
      const { classes, weightsSha256, splits } = await trained(out, { epochs: 2 });
      results.push({ classes, weightsSha256, splits });
    }
    assert.deepEqual(results[0].classes, ["a, b", "café", "z"]);
    assert.deepEqual(results.slice(1), [results[0], results[0]]);
  });

  it("gives the eight EXIF orientations of a photo nearly the same embedding", async function () {
    const photos = sharedPath(this, "data/formats/exif");
    const names = readdirSync(photos).filter((name) => name.endsWith(".jpg"));
    const images = writeTree(
      scratchFolder(),
      Object.fromEntries(names.map((name, i) => [`${i % 2}/${name}`, readFileSync(join(photos, name))])),
    );
    const out = scratchFolder();
    await featurize(images, { out, workers: 1, backbone: sharedPath(this, "models/mobilenet-v1-0.75") });
    const rows = Object.values(rowsOf(out));
    const cosine = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0) / Math.hypot(...a) / Math.hypot(...b);
    assert.equal(rows.length, 8);
    for (const a of rows) for (const b of rows) assert.ok(cosine(a, b) > 0.97, `cosine ${cosine(a, b)}`);
  });
});

describe("importEmbeddings", () => {
  it("keeps the rows and their order", async () => {
    const data = clusters();
    assert.deepEqual(Object.values(rowsOf(await storeOf(data))), data.features);
  });

  it("leaves a store whole when its forced replacement is refused", async () => {
    const out = await storeOf();
    const before = filesOf(out);
    const data = clusters();
    data.features[100][2] = NaN;
    const { features, labels } = writeEmbeddings(data);
    await assert.rejects(importEmbeddings(features, { labels, out }), /holds imported embeddings.*--force/);
    await assert.rejects(
      importEmbeddings(features, { labels, out, force: true }),
      (error) => error instanceof InputError && /NaN/.test(error.message),
    );
    assert.deepEqual(filesOf(out), before);
  });
});
