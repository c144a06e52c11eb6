import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { loadBackbone } from "../../dist/backbones/load.js";
import { quantize } from "../../dist/backbones/quantize/quantize.js";
import { decodeImage } from "../../dist/data/images/decode.js";
import { decodeModel } from "../../dist/engine/graph/onnx.js";
import { Session } from "../../dist/engine/graph/session.js";
import { exportModel, featurize, predict, run } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { headstart, patternFolder, readCsv, readJson } from "../support/jobs.js";
import { recordingMonitor } from "../support/monitor.js";

function cosine(a, b) {
  const dot = (x, y) => x.reduce((sum, value, at) => sum + value * y[at], 0);
  return dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b));
}

describe("--fast", () => {
  let folder;
  before(function () {
    folder = sharedPath(this, "data/caltech101/train");
  });

  for (const [name, imageSize] of [
    ["mobilenet-v1-0.75", 128],
    ["mobilenet-v2.onnx", 128],
    ["squeezenet-fp16.onnx", 128],
    ["deit-tiny"],
  ]) {
    it(`keeps the features of ${name} for new photos, in a third of the bytes and with weights that cannot saturate`, async function () {
      const float = await loadBackbone({ backbone: sharedPath(this, "models", name), imageSize }, recordingMonitor());
      const { width, height } = float.info;
      const images = [];
      for (const label of readdirSync(folder).slice(0, 14)) {
        const data = await decodeImage(readFileSync(join(folder, label, "image_0001.jpg")), { width, height });
        images.push({ type: "uint8", shape: [1, height, width, 3], data });
      }
      const monitor = recordingMonitor();
      const fast = await quantize(float, images.slice(2), monitor);
      assert.deepEqual(monitor.events, []);
      assert.ok(fast.model.length < float.model.length / 3);
      for (const pixels of images.slice(0, 2)) {
        const [expected, found] = await Promise.all(
          [float, fast].map(async ({ model }) => (await Session.create(model)).run({ pixels })),
        );
        for (const output of ["features", "depths"])
          assert.ok(cosine(found[output].data, expected[output].data) > 0.95, output);
      }

      // Without VNNI, two products of a byte and a weight are added in 16 bits.
      const { node, initializer } = decodeModel(fast.model).graph;
      const paired = node
        .flatMap(({ opType, input }) => ({ QLinearConv: input[3], DequantizeLinear: input[0] })[opType] ?? [])
        .flatMap((weights) => initializer.filter((tensor) => tensor.name === weights && tensor.dims[1] > 1));
      assert.ok(paired.length > 10);
      for (const { rawData, dims } of paired) {
        const weights = new Int8Array(rawData);
        // A matrix's rows are paired in order. In a convolution, any two may be.
        const partnerOf = (at) => (dims.length === 2 ? (Math.floor(at / dims[1]) ^ 1) * dims[1] + (at % dims[1]) : at);
        assert.ok(
          weights.every((weight, at) => 255 * (Math.abs(weight) + Math.abs(weights[partnerOf(at)] ?? 0)) < 2 ** 15),
        );
      }
    });
  }

  describe("in a run", () => {
    let photos, out, options;
    const add = (numbers) =>
      writeTree(
        photos,
        Object.fromEntries(
          ["ant", "crab", "lamp"]
            .flatMap((label) => numbers.map((number) => `${label}/image_000${number}.jpg`))
            .map((path) => [path, readFileSync(join(folder, path))]),
        ),
      );
    before(async function () {
      [photos, out] = [scratchFolder(), scratchFolder()];
      options = {
        backbone: sharedPath(this, "models/mobilenet-v1-0.75"),
        preprocess: "tf",
        imageSize: 96,
        fast: true,
        workers: 1,
      };
      await run(add([1, 2, 3, 4, 5, 6]), { ...options, search: false, epochs: 2, out });
    });

    it("predicts as it trained, on WebAssembly too, and exports the small model", async () => {
      const { path, predicted, confidence } = readCsv(out, "predictions.csv").at(-1);
      const [native] = await predict(out, join(photos, path), { workers: 1 });
      assertClose(native.confidence, Number(confidence), 1e-5);
      const { stdout } = await headstart(["predict", out, join(photos, path), "--json", "--workers", 1], {
        HEADSTART_RUNTIME: "wasm",
      });
      assert.deepEqual([native.label, JSON.parse(stdout)[0].label], [predicted, predicted]);
      assertClose(JSON.parse(stdout)[0].confidence, native.confidence, 0.03);
      const { files } = await exportModel(out, { out: join(scratchFolder(), "fast.onnx") });
      assert.ok(statSync(files[0]).size < 2.5e6);
    });

    it("keeps its quantized backbone as images are added, and never mixes it with the float one", async () => {
      const store = join(out, "features");
      const { fingerprint } = readJson(store, "manifest.json").backbone;
      assert.equal((await featurize(add([7]), { ...options, out: store })).computed, 3);
      assert.equal((await featurize(add([8]), { ...options, force: true, out: store })).computed, 3);
      assert.equal((await featurize(add([9]), { workers: 1, out: store })).computed, 3);
      assert.equal(readJson(store, "manifest.json").backbone.fingerprint, fingerprint);
      await assert.rejects(
        featurize(photos, { ...options, fast: false, out: store }),
        /--fast\), which cannot be mixed/,
      );
    });

    it("converts the backbone anew for other images, as a new folder would", async () => {
      const [others, fresh] = [await patternFolder(3), scratchFolder()];
      await featurize(others, { ...options, out: fresh });
      await featurize(others, { workers: 1, force: true, out: join(out, "features") });
      const [reused, expected] = [join(out, "features"), fresh].map(
        (store) => readJson(store, "manifest.json").backbone,
      );
      assert.equal(reused.fingerprint, expected.fingerprint);
    });
  });
});
