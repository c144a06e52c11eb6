import assert from "node:assert/strict";
import { listLayers, loadBackbone } from "../../dist/backbones/load.js";
import { assertClose } from "../support/assertions.js";
import { recordingMonitor } from "../support/monitor.js";
import { fromDisk, runBackbone, tensorOf, testPixels, tf } from "./oracle.js";
import { saveLayers, saveTfjs } from "./saved-models.js";

const { layers } = tf;
const pixels = testPixels(2, 13, 16);
const load = (request) => loadBackbone(request, recordingMonitor());
const chain = (x, ...steps) => steps.reduce((value, step) => step.apply(value), x);
const conv = (options) => layers.conv2d({ filters: 4, kernelSize: 3, padding: "same", ...options });

function modelOf(build, shape = [13, 16, 3]) {
  const inputs = tf.input({ shape });
  return tf.model({ inputs, outputs: build(inputs) });
}

/** Compares every value of the last map, in order, by flattening it. */
async function assertMatches(build, quantization) {
  const backbone = saveLayers(
    modelOf((x) => layers.flatten({ name: "end" }).apply(build(x))),
    quantization,
  );
  const expected = (await tf.loadLayersModel(fromDisk(backbone))).predict(tensorOf(pixels).div(127.5).sub(1));
  const { features } = await runBackbone(await load({ backbone, layer: "end", preprocess: "tf" }), pixels);
  assert.ok(new Set(expected.dataSync()).size > 2, "the case must not be degenerate");
  assertClose(features.data, expected.dataSync(), 1e-4);
}

const BLOCKS = {
  "a ResNet stem and block"(image) {
    const x = chain(
      image,
      layers.zeroPadding2d({ padding: 3 }),
      conv({ kernelSize: 7, strides: 2, padding: "valid" }),
      layers.batchNormalization(),
      layers.reLU(),
      layers.zeroPadding2d({ padding: 1 }),
      layers.maxPooling2d({ poolSize: 3, strides: 2 }),
    );
    return layers.add().apply([x, chain(x, conv({ useBias: false }), layers.batchNormalization({ scale: false }))]);
  },
  "zero padding before a maximum over negative values": (x) =>
    chain(x, layers.zeroPadding2d({ padding: 1 }), layers.maxPooling2d({ poolSize: 2 })),
  "Inception branches": (x) =>
    layers
      .concatenate()
      .apply([
        conv({ kernelSize: [1, 7], strides: 2 }).apply(x),
        conv({ kernelSize: [4, 2], strides: 2, activation: "relu6" }).apply(x),
        layers.averagePooling2d({ poolSize: 3, strides: 2, padding: "same" }).apply(x),
        layers.maxPooling2d({ poolSize: 3, strides: 2, padding: "same" }).apply(x),
      ]),
  "a DenseNet block"(image) {
    const x = layers.concatenate().apply([image, conv().apply(image)]);
    return chain(x, layers.batchNormalization(), layers.reLU(), conv(), layers.averagePooling2d({ poolSize: 2 }));
  },
  "squeeze and excitation with swish"(image) {
    const x = chain(image, layers.rescaling({ scale: 0.5, offset: 0.2 }), conv({ activation: "swish" }));
    const squeezed = chain(x, layers.globalAveragePooling2d({}), layers.reshape({ targetShape: [1, 1, 4] }));
    return layers.multiply().apply([x, conv({ kernelSize: 1, activation: "hardSigmoid" }).apply(squeezed)]);
  },
  "depthwise, separable and dilated convolutions": (x) =>
    chain(
      x,
      layers.rescaling({ scale: 0.7, offset: 0 }),
      layers.depthwiseConv2d({ kernelSize: 3, depthMultiplier: 2, padding: "same" }),
      layers.separableConv2d({ filters: 5, kernelSize: 3, strides: 2, activation: "tanh" }),
      conv({ dilationRate: 2 }),
    ),
  "a dense layer after flattening": (x) =>
    chain(
      x,
      conv({ strides: 3 }),
      layers.flatten(),
      layers.dense({ units: 12 }),
      layers.batchNormalization(),
      layers.dropout({ rate: 0.5 }),
      layers.reshape({ targetShape: [2, 3, 2] }),
      layers.dense({ units: 3, activation: "softmax" }),
    ),
  "cropping and permuting": (x) =>
    chain(x, layers.cropping2D({ cropping: [1, 2] }), layers.permute({ dims: [3, 1, 2] }), conv()),
  "activations and merges"(image) {
    const x = conv().apply(image);
    const named = ["elu", "selu", "softplus", "softsign", "sigmoid", "mish", "gelu"];
    const others = [layers.leakyReLU({ alpha: 0.1 }), layers.prelu({ sharedAxes: [1, 2] }), layers.elu()];
    const all = [...named.map((activation) => layers.activation({ activation })), ...others].map((f) => f.apply(x));
    const merges = [layers.average(), layers.maximum(), layers.minimum()].map((merge) => merge.apply(all.slice(0, 3)));
    return layers.concatenate().apply([...all, ...merges]);
  },
  "a layer that is called twice"(x) {
    const twice = conv({ filters: 3, activation: "tanh" });
    return chain(x, twice, twice);
  },
};

describe("TF.js layers models", () => {
  before(() => tf.setBackend("cpu"));

  for (const [name, build] of Object.entries(BLOCKS)) it(`matches TF.js on ${name}`, () => assertMatches(build));

  for (const type of ["uint8", "uint16", "float16"]) {
    it(`matches TF.js on ${type} weights`, () => assertMatches(BLOCKS["a DenseNet block"], type));
  }

  const vgg = (...middle) =>
    saveLayers(
      modelOf((x) =>
        chain(
          x,
          conv({ name: "block1", activation: "relu" }),
          ...middle,
          layers.maxPooling2d({ name: "pool", poolSize: 4 }),
          layers.flatten(),
          layers.dense({ name: "first", units: 7, activation: "relu" }),
          layers.dense({ name: "second", units: 6, activation: "relu" }),
          layers.dropout({ rate: 0.5 }),
          layers.dense({ units: 2, activation: "softmax" }),
        ),
      ),
    );

  it("cuts before the classifier, or at the output where there is none", async () => {
    assert.equal((await load({ backbone: vgg() })).info.layer, "second");
    const headless = modelOf((x) => chain(x, conv({ activation: "relu" }), layers.globalMaxPooling2d({ name: "out" })));
    assert.equal((await load({ backbone: saveLayers(headless) })).info.layer, "out");
  });

  it("pools and joins several layers", async () => {
    const backbone = vgg();
    const peer = await tf.loadLayersModel(fromDisk(backbone));
    const outputs = ["pool", "first"].map((name) => peer.getLayer(name).output);
    const [map, vector] = tf.model({ inputs: peer.inputs, outputs }).predict(tensorOf(pixels).div(255));
    const { features } = await runBackbone(await load({ backbone, layer: "pool, first", preprocess: "unit" }), pixels);
    assertClose(features.data, tf.concat([map.mean([1, 2]), vector], 1).dataSync(), 1e-4);
  });

  it("names an unsupported layer, and can still cut before it", async () => {
    const backbone = vgg(layers.upSampling2d({ name: "grow" }));
    await assert.rejects(load({ backbone }), {
      name: "InputError",
      message: /UpSampling2D "grow".*candidates.*block1/,
    });
    assert.deepEqual((await load({ backbone, layer: "block1" })).info.outputs, { features: [4] });
    assert.equal((await listLayers(backbone, recordingMonitor())).at(-1).name, "block1");
  });

  it("explains an unknown layer and a size that a dense layer cannot take", async () => {
    const backbone = vgg();
    await assert.rejects(load({ backbone, layer: "secon" }), /no layer "secon". Similar names: second/);
    await assert.rejects(load({ backbone, imageSize: 32 }), /"first" has weights for 48 inputs.*own is 16×13/);
    await assert.rejects(load({ backbone, imageSize: 0.5 }), /--image-size/);
  });

  it("gives a grey model the luma of each pixel", async () => {
    const backbone = saveLayers(modelOf((x) => layers.flatten().apply(x), [1, 1, 1]));
    const pixel = { type: "uint8", shape: [1, 1, 1, 3], data: Uint8Array.of(100, 200, 50) };
    const { features } = await runBackbone(await load({ backbone, preprocess: "raw" }), pixel);
    assertClose(features.data, [29.9 + 117.4 + 5.7], 1e-4);
  });

  // TF.js cannot load these layers, so the expected values are worked out by hand.
  it("reads Normalization, TFOpLambda and the call format of Keras 3", async () => {
    const tensor = (name) => ({ class_name: "__keras_tensor__", config: { keras_history: [name, 0, 0] } });
    const layer = (class_name, name, config, inbound) => ({ class_name, name, config, inbound_nodes: [inbound] });
    const config = {
      input_layers: ["image", 0, 0],
      output_layers: ["swish", 0, 0],
      layers: [
        { class_name: "InputLayer", name: "image", config: { batch_shape: [null, 1, 1, 3] }, inbound_nodes: [] },
        layer(
          "Normalization",
          "x",
          { axis: [3], mean: [10, 10, 10], variance: [4, 4, 1] },
          { args: [tensor("image")] },
        ),
        layer("TFOpLambda", "plus", { function: "__operators__.add" }, ["x", 0, 0, { y: 3 }]),
        layer("ReLU", "gate", { max_value: 6 }, [["plus", 0, 0, {}]]),
        layer("Multiply", "sixth", {}, { args: [tensor("gate"), 1 / 6] }),
        layer("TFOpLambda", "swish", { function: "math.multiply" }, ["x", 0, 0, { y: ["sixth", 0, 0] }]),
      ],
    };
    const backbone = await load({ backbone: saveTfjs({ class_name: "Functional", config }, []) });
    assert.equal(backbone.info.preprocess, "raw");
    const pixel = { type: "uint8", shape: [1, 1, 1, 3], data: Uint8Array.of(8, 13, 20) };
    assertClose((await runBackbone(backbone, pixel)).features.data, [-1 / 3, 1.125, 10], 1e-5);
  });
});
