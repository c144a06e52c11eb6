import { logSoftmax, relu, sigmoid, softmax, softplus } from "../../dist/engine/graph/activations.js";
import { add, divide, mean, multiply, reshape, subtract, sum, transpose } from "../../dist/engine/graph/arithmetic.js";
import { linear } from "../../dist/engine/graph/matrix.js";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { assertClose } from "../support/assertions.js";
import { differentiate, randomTensor } from "./differentiate.js";

const STEP = 0.004;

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
};

describe("gradients", () => {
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
