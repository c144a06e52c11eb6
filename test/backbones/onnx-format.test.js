import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import protobuf from "protobufjs";
import { loadBackbone } from "../../dist/backbones/load.js";
import { assertSelfContained } from "../../dist/backbones/self-contained.js";
import { valueInfo } from "../../dist/engine/graph/builder.js";
import { encodeModel } from "../../dist/engine/graph/onnx.js";
import { toFloat16 } from "../../dist/io/float16.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { recordingMonitor } from "../support/monitor.js";
import { runBackbone } from "./oracle.js";

const load = (request) => loadBackbone({ preprocess: "raw", ...request }, recordingMonitor());
const bytes = (array) => new Uint8Array(array.buffer);
const node = (opType, input, output, more) => ({ opType, input, output: [output], attribute: [], ...more });
const ints = (name, values) => ({ attribute: [{ name, type: 7, ints: values }] });

/** Two 2×2 images, whose channel means are (4, 5, 6) and (14, 25, 36). */
const first = [1, 2, 3, 3, 4, 5, 5, 6, 7, 7, 8, 9];
const both = Uint8Array.from([...first, ...first.map((value, at) => value + 10 * (1 + (at % 3)))]);
const pixels = { type: "uint8", shape: [2, 2, 2, 3], data: both };
const HIDDEN = Float32Array.of(1, 0, 0, -1, 1, 0.5);
/** relu(means · HIDDEN) */
const EXPECTED = [10, 0, 50, 0];

/** A small classifier, saved for one image, whose values have the names that a prepared model uses too. */
function classifier() {
  return {
    irVersion: 7,
    opsetImport: [{ version: 13 }],
    metadataProps: [],
    graph: {
      name: "test",
      input: [valueInfo("pixels", "float32", [1, 3, 2, 2])],
      output: [valueInfo("scores", "float32", [1, 2])],
      initializer: [
        { name: "hidden", dims: [3, 2], dataType: 1, rawData: bytes(HIDDEN) },
        { name: "last", dims: [2, 2], dataType: 1, rawData: bytes(Float32Array.of(1, 2, 3, 4)) },
      ],
      node: [
        node("AveragePool", ["pixels"], "/body/pool", ints("kernel_shape", [2, 2])),
        node("Flatten", ["/body/pool"], "/body/flat", { name: "flatten_node" }),
        node("MatMul", ["/body/flat", "hidden"], "product"),
        node("Relu", ["product"], "features"),
        node("Dropout", ["features"], "dropped"),
        node("MatMul", ["dropped", "last"], "scores"),
      ],
    },
  };
}

function saved(change = () => {}) {
  const [model, folder] = [classifier(), scratchFolder()];
  change(model, folder);
  writeFileSync(join(folder, "net.onnx"), encodeModel(model));
  return join(folder, "net.onnx");
}

async function assertFeatures(request, expected, images = pixels) {
  assertClose((await runBackbone(await load(request), images)).features.data, expected, 1e-4);
}

function externalAt(location, length = "24") {
  const externalData = Object.entries({ location, offset: "8", length }).map(([key, value]) => ({ key, value }));
  return saved(({ graph }, folder) => {
    writeFileSync(join(folder, "net.data"), Buffer.concat([Buffer.alloc(8), bytes(HIDDEN)]));
    graph.initializer[0] = { name: "hidden", dims: [3, 2], dataType: 1, dataLocation: 1, externalData };
  });
}

describe("ONNX models", () => {
  it("cuts before the classifier and frees the batch", () => assertFeatures({ backbone: saved() }, EXPECTED));

  it("takes a value, a node, a module or a numbered dense layer as the layer", async () => {
    for (const layer of ["/body/pool", "flatten_node", "body"]) {
      await assertFeatures({ backbone: saved(), layer }, [4, 5, 6, 14, 25, 36]);
    }
    await assertFeatures({ backbone: saved(), layer: "fc1" }, EXPECTED);
  });

  it("normalizes in the model's channel order", () => {
    const request = { backbone: saved(), layer: "body", preprocess: "bgr mean=6,1,2 std=1,2,4" };
    return assertFeatures(request, [0, 2, 0.5, 30, 12, 3]);
  });

  it("keeps a batch of 1 where the model has it built in", async () => {
    const backbone = saved(({ graph }) => {
      graph.initializer.push({ name: "shape", dims: [2], dataType: 7, int64Data: [1, -1] });
      graph.node[1] = node("Reshape", ["/body/pool", "shape"], "/body/flat");
    });
    await assertFeatures({ backbone }, [10, 0], { ...pixels, shape: [1, 2, 2, 3], data: both.slice(0, 12) });
    await assert.rejects(runBackbone(await load({ backbone, layer: "body" }), pixels), /invalid dimensions/i);
  });

  it("keeps a pool over the whole map global at another size", () => {
    const images = { ...pixels, shape: [1, 1, 1, 3], data: Uint8Array.of(4, 5, 6) };
    return assertFeatures({ backbone: saved(), imageSize: 1 }, [10, 0], images);
  });

  it("feeds and pools channels-last values", async () => {
    const backbone = saved(({ graph }) => {
      graph.input = [valueInfo("image", "float32", ["n", 2, 2, 3])];
      graph.node.push(node("Abs", ["image"], "map"), node("Transpose", ["map"], "pixels", ints("perm", [0, 3, 1, 2])));
    });
    await assertFeatures({ backbone, layer: "map,features" }, [4, 5, 6, 10, 0, 14, 25, 36, 50, 0]);
  });

  it("widens float16", () => {
    const backbone = saved(({ graph }) => {
      graph.input[0].type.tensorType.elemType = 10;
      graph.initializer[0] = { name: "hidden", dims: [3, 2], dataType: 10, int32Data: [...toFloat16(HIDDEN)] };
    });
    return assertFeatures({ backbone }, EXPECTED);
  });

  it("inlines external data, but only from the model's folder", async () => {
    const backbone = externalAt("net.data");
    await assertFeatures({ backbone }, EXPECTED);
    assertSelfContained((await load({ backbone })).model);
    await assert.rejects(load({ backbone: externalAt("../net.data") }), /outside its folder/);
    await assert.rejects(load({ backbone: externalAt("net.data", "99") }), /bytes 8 to 107 of net.data/);
  });

  it("names an unknown operator, and can still cut before it", async () => {
    const backbone = saved(({ graph }) => (graph.node[3].opType = "Sparkle"));
    await assert.rejects(load({ backbone }), {
      name: "InputError",
      message: /Sparkle "features".*candidates.*product/,
    });
    await assertFeatures({ backbone, layer: "product" }, [10, -2, 50, -7]);
  });

  it("takes the preprocessing from image metadata, with a notice", async () => {
    const backbone = saved(({ metadataProps }) => {
      metadataProps.push({ key: "Image.BitmapPixelFormat", value: "Bgr8" });
      metadataProps.push({ key: "Image.NominalPixelRange", value: "Normalized_0_1" });
    });
    const monitor = recordingMonitor();
    assert.equal((await loadBackbone({ backbone }, monitor)).info.preprocess, "raw bgr mean=0,0,0 std=255,255,255");
    assert.match(monitor.ofType("notice")[0].message, /--preprocess "unit bgr".*metadata/);
  });

  it("explains files that are not image models", async () => {
    const table = saved(({ graph }) => (graph.input = [valueInfo("pixels", "float32", ["n", 7])]));
    await assert.rejects(load({ backbone: table }), /takes "pixels" \[\?, 7\], but a backbone takes images/);
    writeFileSync(table, "version https://git-lfs.github.com/spec/v1\n");
    await assert.rejects(load({ backbone: table }), /Git LFS pointer/);
    await assert.rejects(load({ backbone: scratchFolder() }), /holds no model.safetensors, no model.json/);
    await assert.rejects(load({ backbone: "mobilnet" }), /Built in: bundled, .*mobilenet/);
  });
});

describe("assertSelfContained", () => {
  /** `content` inside nested fields, given by their numbers in onnx.proto. */
  const nested = (fields, content) =>
    fields.reduceRight(
      (inner, field) =>
        protobuf.Writer.create()
          .uint32(8 * field + 2)
          .bytes(inner)
          .finish(),
      content,
    );
  const location = (value) =>
    protobuf.Writer.create()
      .uint32(8 * 14)
      .uint32(value)
      .finish();
  const TENSORS = {
    "an initializer": [7, 5],
    "a sparse initializer": [7, 15, 1],
    "an attribute": [7, 1, 5, 5],
    "an attribute's list": [7, 1, 5, 10],
    "a sparse attribute": [7, 1, 5, 22, 2],
    "a subgraph": [7, 1, 5, 6, 5],
    "a list of subgraphs": [7, 1, 5, 11, 5],
    "a function": [25, 7, 5, 5],
    "a function's default attribute": [25, 11, 5],
  };

  for (const [place, fields] of Object.entries(TENSORS)) {
    it(`finds external data in ${place}`, () => {
      const model = (value) => Buffer.concat([nested(fields, location(value)), encodeModel(classifier())]);
      assertSelfContained(model(0));
      assert.throws(() => assertSelfContained(model(1)), /external data/);
    });
  }

  it("refuses operators that load code, and other formats", () => {
    assert.throws(() => assertSelfContained(nested([25, 7, 4], Buffer.from("EPContext"))), /EPContext loads/);
    assert.throws(() => assertSelfContained(Buffer.from("\x0a\x06..ORTM")), /ORT format/);
    assert.throws(() => assertSelfContained(encodeModel(classifier()).subarray(0, 50)), /not a self-contained/);
  });
});
