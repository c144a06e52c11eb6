import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ort from "onnxruntime-node";
import sharp from "sharp";
import { exportModel, featurize, loadModel, run, similar } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { clusters, headstart, patternFiles, QUICK, storeOf } from "../support/jobs.js";
import { newFolder } from "../tasks/support/data.js";

const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);
const cosine = (one, other) => dot(one, other) / Math.sqrt(dot(one, one) * dot(other, other));

describe("embeddings", () => {
  let files, photos, out, metrics;
  before(async () => {
    files = await patternFiles(8);
    [photos, out] = [writeTree(scratchFolder(), files), newFolder()];
    metrics = await run(photos, { ...QUICK, search: false, out });
  });

  it("of a loaded model rank a run's images as similar does", async () => {
    const model = await loadModel(out, { workers: 1 });
    const all = await Promise.all(Object.entries(files).map(async ([path, file]) => [path, await model.embed(file)]));
    const query = await model.embed(join(photos, "down/1.png")).finally(model.close);
    const expected = all
      .map(([path, own]) => [path, cosine(query, own)])
      .sort((a, b) => b[1] - a[1])
      .slice(0, 4);
    const { stdout } = await headstart(["similar", out, join(photos, "down/1.png"), "--top", "4", "--json"]);
    const [{ similar: found }] = JSON.parse(stdout);
    assertClose(
      found.map(({ similarity }) => similarity),
      expected.map(([, value]) => value),
      1e-5,
    );
    assert.deepEqual([found[0].path, found[0].label], ["down/1.png", "down"]);
  });

  it("are an output of the export", async () => {
    const {
      files: [path],
    } = await exportModel(out, { out: join(scratchFolder(), "model.onnx") });
    const image = await sharp(files["down/1.png"]).resize(64, 64).removeAlpha().png().toBuffer();
    const pixels = new ort.Tensor("uint8", await sharp(image).toColourspace("srgb").raw().toBuffer(), [1, 64, 64, 3]);
    const { embedding } = await (await ort.InferenceSession.create(path)).run({ pixels });
    const model = await loadModel(out, { workers: 1 });
    assertClose(embedding.data, await model.embed(image).finally(model.close), 1e-4);
  });

  it("are stored for images without labels", async () => {
    const flat = Object.fromEntries(Object.values(files).map((file, at) => [`IMG_${at}.png`, file]));
    const [folder, store] = [writeTree(scratchFolder(), flat), newFolder()];
    assert.deepEqual((await featurize(folder, { ...QUICK, out: store })).classes, []);
    const [{ similar: found }] = await similar(store, join(folder, "IMG_3.png"), { top: 100, workers: 1 });
    assert.deepEqual([found[0].path, found.length], ["IMG_3.png", 24]);
  });

  it("are searched as by brute force, over several blocks of rows", async () => {
    const [data, queries] = [
      clusters({ rows: 5000, dimension: 60, classes: 20 }),
      clusters({ rows: 6, dimension: 60 }),
    ];
    const results = await similar(await storeOf(data), await storeOf(queries), { top: 10 });
    const nearest = (query) =>
      data.features
        .map((row, at) => [at, cosine(query, row)])
        .sort((a, b) => b[1] - a[1])
        .slice(0, 10)
        .map(([at]) => at);
    assert.deepEqual(
      results.map((one) => one.similar.map(({ path }) => Number(path.split("#")[1]))),
      queries.features.map(nearest),
    );
  });

  it("come from items as from the same files", async () => {
    async function* items() {
      for (const path of Object.keys(files))
        yield { image: readFileSync(join(photos, path)), label: path.split("/")[0] };
    }
    const { weightsSha256 } = await run(items(), { ...QUICK, search: false, out: newFolder() });
    assert.equal(weightsSha256, metrics.weightsSha256);
    await assert.rejects(
      featurize([{ image: "a.png", label: "a" }], { ...QUICK, out: newFolder() }),
      /Item 0 has no valid image/,
    );
  });
});
