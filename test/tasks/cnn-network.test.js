import assert from "node:assert/strict";
import * as tf from "@tensorflow/tfjs";
import { layoutOf, unpack, weightSegments } from "../../dist/engine/layout.js";
import { inferenceSession } from "../../dist/engine/model.js";
import { Random } from "../../dist/random.js";
import { cnn as buildCnn } from "../../dist/tasks/classify/networks/cnn.js";
import { assertClose } from "../support/assertions.js";
import { stepOf } from "./support/finite-differences.js";

const SPEC = { kind: "cnn", size: 32, hidden: [128], dropout: 0.5, flip: false, shift: 0, classes: 10 };
const cnn = (changes) => buildCnn({ ...SPEC, labelSmoothing: 0, weighsClasses: false, ...changes });

/** The same network in TF.js. `momentsOf` gives each batch norm its mean and variance. */
function logitsOf(weights, images, momentsOf) {
  let maps = images.div(255).sub(0.5);
  for (const layer of [1, 2, 3, 4]) {
    maps = tf.conv2d(maps, weights[`conv${layer}.weight`], 1, "same").add(weights[`conv${layer}.bias`]).relu();
    const { mean, variance } = momentsOf(maps, `norm${layer}`);
    maps = maps.sub(mean).mul(variance.add(1e-3).rsqrt()).mul(weights[`norm${layer}.gain`]);
    maps = maps.add(weights[`norm${layer}.bias`]);
    if (layer % 2 === 0) maps = tf.maxPool(maps, 2, 2, "valid");
  }
  const hidden = maps.reshape([maps.shape[0], -1]).matMul(weights["hidden1.weight"]).add(weights["hidden1.bias"]);
  return hidden.relu().matMul(weights["output.weight"]).add(weights["output.bias"]);
}

describe("the CNN", () => {
  const network = cnn({ size: 8, hidden: [6], dropout: 0, classes: 3 });
  const layout = layoutOf(network);
  const random = new Random("cnn");
  const vector = layout.initialWeights(1).map((weight) => weight + 0.05 * random.fraction() - 0.025);
  const tensors = unpack(vector, weightSegments(layout));
  // As after many steps.
  for (const layer of [1, 2, 3, 4]) tensors[`norm${layer}.seen`].data.fill(1);
  const image = { type: "uint8", shape: [2, 8, 8, 3], data: Uint8Array.from({ length: 384 }, () => random.below(256)) };
  const label = { type: "int32", shape: [2], data: Int32Array.of(2, 0) };
  let weights, images;

  before(async () => {
    tf.enableProdMode();
    await tf.setBackend("cpu");
    weights = Object.fromEntries(
      Object.entries(tensors).map(([name, { data, shape }]) => [name, tf.tensor(data, shape)]),
    );
    images = tf.tensor(Float32Array.from(image.data), image.shape);
  });

  it("has the published number of parameters", () => assert.equal(layoutOf(cnn()).parameterCount, 591_658));

  it("has the gradients and the running statistics of the same network in TF.js", async () => {
    const { next } = await stepOf(network, {}, (gradientsAt) => gradientsAt(vector, { image, label }));
    const names = layout.parameters.map(({ name }) => name);
    const statistics = new Map();
    const loss = (...values) => {
      const logits = logitsOf(
        Object.fromEntries(names.map((name, index) => [name, values[index]])),
        images,
        (maps, name) => {
          const moments = tf.moments(maps, [0, 1, 2]);
          for (const [key, value] of Object.entries(moments)) statistics.set(`${name}.${key}`, value.dataSync());
          return moments;
        },
      );
      return tf.losses.softmaxCrossEntropy(tf.oneHot([...label.data], 3), logits);
    };
    const expected = tf.grads(loss)(names.map((name) => weights[name]));
    names.forEach((name, index) => assertClose(next[name].data, expected[index].dataSync(), 5e-4, name));
    assert.equal(statistics.size, 8);
    for (const [name, values] of statistics) {
      assertClose(
        next[name].data,
        values.map((value, at) => 0.9 * tensors[name].data[at] + 0.1 * value),
        1e-4,
        name,
      );
    }
  });

  it("predicts from its running statistics as TF.js does", async () => {
    const session = await inferenceSession(network, tensors);
    const { probabilities } = await session.run({ image });
    await session.release();
    const kept = (_, name) => ({ mean: weights[`${name}.mean`], variance: weights[`${name}.variance`] });
    assertClose(probabilities.data, logitsOf(weights, images, kept).softmax().dataSync(), 1e-5);
  });

  it("flips and shifts training images within their limits", () => {
    const { augment } = cnn({ size: 8, flip: true, shift: 1 });
    const places = new Set();
    for (let draw = 0; draw < 200; draw++) {
      const pixels = new Uint8Array(192);
      pixels[3 * (3 * 8 + 2) + 1] = 255;
      augment({ image: pixels }, random);
      const at = (pixels.indexOf(255) - 1) / 3;
      places.add(`${Math.floor(at / 8)},${at % 8}`);
    }
    assert.deepEqual(
      [...places].sort(),
      [2, 3, 4].flatMap((y) => [1, 2, 3, 4, 5, 6].map((x) => `${y},${x}`)),
    );
  });
});
