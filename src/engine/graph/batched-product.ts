import { broadcastShape, reshape, sumTo, transpose } from "./arithmetic.js";
import { sizeOf } from "./tensor.js";
import { node, type Value, withGradient } from "./value.js";

/** Each matrix transposed. ONNX Runtime folds this into a product that reads it, so nothing is copied. */
export function transposeMatrices(value: Value): Value {
  const axes = [...value.shape.keys()];
  return transpose(value, [...axes.slice(0, -2), ...axes.slice(-2).reverse()]);
}

/** Matrix products over the last two axes. The axes before them broadcast. */
export function batchedProduct(left: Value, right: Value): Value {
  const batch = broadcastShape(left.shape.slice(0, -2), right.shape.slice(0, -2));
  const shape = [...batch, left.shape.at(-2)!, right.shape.at(-1)!];
  return withGradient(node("MatMul", [left, right], { shape }), {
    inputs: [left, right],
    flops: 2 * sizeOf(shape) * left.shape.at(-1)!,
    backward: (gradient) => [
      sumTo(batchedProduct(gradient, transposeMatrices(right)), left.shape),
      sumTo(batchedProduct(transposeMatrices(left), gradient), right.shape),
    ],
  });
}

/** The transpose as a copy, with a further axis that keeps it from being folded away. Narrow products are faster so. */
export function copiedTranspose(value: Value): Value {
  const transposed = transposeMatrices(value);
  return reshape(transposed, [1, ...transposed.shape]);
}
