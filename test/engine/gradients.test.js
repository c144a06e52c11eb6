import assert from "node:assert/strict";
import { activate } from "../../dist/engine/graph/nonlinearities.js";
import { convolve, largestOf, normalizePlanes } from "../../dist/engine/graph/planes.js";
import { attend, equalParts, layerNormalize } from "../../dist/engine/graph/tokens.js";
import { node } from "../../dist/engine/graph/value.js";
import { logSoftmax, relu, sigmoid, softmax, softplus } from "../../dist/engine/graph/activations.js";
import { add, divide, mean, multiply, reshape, subtract, sum, transpose } from "../../dist/engine/graph/arithmetic.js";
import { linear } from "../../dist/engine/graph/matrix.js";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { assertClose } from "../support/assertions.js";
import { differentiate, randomTensor } from "./differentiate.js";

const STEP = 0.004;
const NONLINEARITIES = "relu relu6 sigmoid tanh silu quickGelu hardSigmoid hardSwish gelu geluTanh".split(" ");
const HALVING = { kernel: [3, 3], stride: 2, before: [1, 1], sides: [2, 2] };

const CASES = {
  "a broadcast sum": [add, [2, 3], [3]],
  "a broadcast difference": [subtract, [2, 1], [2, 3]],
  "a product with a scalar": [multiply, [2, 3], []],
  "a quotient": [(a, b) => divide(a, add(b, 3)), [2, 3], [1, 3]],
  "a value used twice": [(a) => multiply(a, add(a, 1)), [4]],
  "a sum over an axis": [(a) => sum(a, [1]), [2, 3]],
  "a mean over two axes": [(a) => mean(a, [0, 2]), [2, 2, 2]],
  "a reshape and transpose": [(a) => transpose(reshape(a, [1, 2, 3]), [2, 0, 1]), [6]],
  "a matrix product": [linear, [2, 3], [3, 2]],
  relu: [relu, [6]],
  sigmoid: [sigmoid, [6]],
  softplus: [softplus, [6]],
  softmax: [(a) => softmax(a, 1), [2, 3]],
  logSoftmax: [(a) => logSoftmax(a, 0), [3, 2]],
  ...Object.fromEntries(
    NONLINEARITIES.map((kind) => [
      `${kind} over a wide range`,
      [(a) => multiply(activate(kind, multiply(a, 8)), 0.1), [12]],
    ]),
  ),
  "a layer norm": [(a, gain, bias) => layerNormalize(a, gain, bias, 0.1), [2, 4], [4], [4]],
  attention: [(a) => attend(...equalParts(a, 3), 2), [1, 3, 12]],
  "a pointwise convolution": [
    (a, b) => convolve(a, b, { kernel: [1, 1], stride: 1, before: [0, 0], sides: [2, 2] }),
    [2, 2, 2, 2],
    [3, 2, 1, 1],
  ],
  "a grouped convolution": [(a, b) => convolve(a, b, HALVING), [4, 3, 3, 1], [2, 2, 3, 3]],
  "a depthwise convolution": [(a, b) => convolve(a, b, HALVING), [2, 3, 4, 2], [2, 1, 3, 3]],
  "a depthwise convolution in strips": [
    (a, b) => convolve(a, b, { ...HALVING, stride: 1, sides: [3, 9] }),
    [1, 3, 9, 1],
    [1, 1, 3, 3],
  ],
  "a maximum over windows": [
    (a) => largestOf(add(a, 2), { kernel: [2, 2], stride: 2, before: [0, 0], sides: [1, 2] }),
    [1, 3, 4, 2],
  ],
  "a live batch norm": [(a, gain, bias) => normalizePlanes(a, gain, bias, 0.1).result, [2, 2, 1, 3], [2], [2]],
};

describe("gradients", () => {
  it("are refused through an operator that has none, even beside a path that has one", () =>
    assert.rejects(
      differentiate((a) => multiply(a, node("Erf", [a])), [randomTensor([3])]),
      /Erf_\d+ has no gradient/,
    ));

  for (const [name, [operator, ...shapes]] of Object.entries(CASES)) {
    it(`of ${name} match finite differences`, async () => {
      const tensors = shapes.map((shape, index) => randomTensor(shape, index));
      const { gradients, above } = await differentiate(operator, tensors);
      const lossWith = async (which, element, shift) => {
        const { data, shape } = tensors[which];
        const moved = tensors.with(which, floatTensor(data.with(element, data[element] + shift), shape));
        const { result } = await differentiate(operator, moved);
        return result.data.reduce((total, value, i) => total + value * above.data[i], 0);
      };
      for (const [which, { data }] of tensors.entries()) {
        const slopes = [];
        for (const i of data.keys())
          slopes.push(((await lossWith(which, i, STEP)) - (await lossWith(which, i, -STEP))) / (2 * STEP));
        assertClose(gradients[which].data, slopes, 1e-3, `input ${which}`);
      }
    });
  }
});
