import assert from "node:assert/strict";
import * as tf from "@tensorflow/tfjs";
import { batchedProduct } from "../../dist/engine/graph/batched-product.js";
import { addBias, batchNormalize } from "../../dist/engine/graph/channels.js";
import { convolve3x3 } from "../../dist/engine/graph/convolution.js";
import { maxPool2x2 } from "../../dist/engine/graph/pooling.js";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { assertClose } from "../support/assertions.js";
import { differentiate, randomTensor } from "./differentiate.js";

/** Runs a TF.js operator, which takes [batch, height, width, channels], on maps [height, width, batch, channels]. */
const onMaps =
  (operator) =>
  (maps, ...rest) =>
    operator(maps.transpose([2, 0, 1, 3]), ...rest).transpose([1, 2, 0, 3]);

async function assertMatches(operator, oracle, shapes, tolerance = 1e-4) {
  const tensors = shapes.map((shape, index) => randomTensor(shape, index));
  const { result, above, gradients } = await differentiate(operator, tensors);
  const [inputs, [weights]] = [tensors, [above]].map((list) => list.map(({ data, shape }) => tf.tensor(data, shape)));
  const expected = tf.valueAndGrads(oracle)(inputs, weights);
  assert.deepEqual([...result.shape], expected.value.shape);
  assertClose(result.data, expected.value.dataSync(), tolerance, "result");
  gradients.forEach(({ data }, index) => assertClose(data, expected.grads[index].dataSync(), tolerance, `d${index}`));
}

describe("operators on feature maps, against TF.js", () => {
  before(() => {
    tf.enableProdMode();
    return tf.setBackend("cpu");
  });

  for (const [height, width] of [
    [8, 8],
    [7, 10],
    [2, 1],
  ]) {
    it(`convolves maps of ${height}×${width}`, () => {
      const oracle = onMaps((images, kernel) => tf.conv2d(images, kernel, 1, "same"));
      const shapes = [
        [height, width, 2, 3],
        [3, 3, 3, 5],
      ];
      return assertMatches(convolve3x3, oracle, shapes, 2e-4);
    });
  }

  it("pools, leaving out an odd last row", () => {
    const oracle = onMaps((images) => tf.maxPool(images, 2, 2, "valid"));
    return assertMatches(maxPool2x2, oracle, [[5, 6, 2, 3]]);
  });

  it("gives a tied maximum's gradient to one cell only", async () => {
    const { above, gradients } = await differentiate(maxPool2x2, [
      floatTensor(Float32Array.of(0, 1, 1, 1), [2, 2, 1, 1]),
    ]);
    assertClose(gradients[0].data, [0, above.data[0], 0, 0], 0);
  });

  it("adds a bias to each channel", () => assertMatches(addBias, (maps, bias) => maps.add(bias), [[3, 4, 2, 5], [5]]));

  it("normalizes a batch, with gradients through its mean and variance", () => {
    const oracle = (maps, gain, bias) => {
      const { mean, variance } = tf.moments(maps, [0, 1, 2]);
      return maps.sub(mean).mul(variance.add(1e-3).rsqrt()).mul(gain).add(bias);
    };
    return assertMatches((...inputs) => batchNormalize(...inputs).result, oracle, [[3, 4, 2, 5], [5], [5]]);
  });

  it("multiplies batches of matrices, where one side is shared", async () => {
    const batched = (matrix) => (matrix.rank === 2 ? matrix.expandDims(0).tile([3, 1, 1]) : matrix);
    const oracle = (left, right) => tf.matMul(batched(left), batched(right));
    for (const [left, right] of [
      [[3], [3]],
      [[], [3]],
      [[3], []],
    ]) {
      await assertMatches(batchedProduct, oracle, [
        [...left, 2, 4],
        [...right, 4, 5],
      ]);
    }
  });
});
