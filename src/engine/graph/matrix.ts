import { add, multiply } from "./arithmetic.js";
import { concatenate, split } from "./strips.js";
import { sizeOf } from "./tensor.js";
import { ANY_BATCH, detached, node, withGradient, type Value } from "./value.js";

type Product = NonNullable<Value["product"]>;

function gemm(product: Product, addend?: Value): Value {
  const { left, right, transposeLeft, transposeRight } = product;
  const shape = [left.shape[transposeLeft ? 1 : 0]!, right.shape[transposeRight ? 0 : 1]!];
  const attributes = { transA: Number(transposeLeft), transB: Number(transposeRight) };
  if (addend) return node("Gemm", [left, right, addend], { shape, attributes });
  return { ...node("Gemm", [left, right], { shape, attributes }), product };
}

/** Rows [batch, in] times weights [in, out]. */
export function linear(rows: Value, weights: Value): Value {
  // In inference the weights are constant, and ONNX Runtime packs them once.
  if (rows.shape[0] === ANY_BATCH) return node("MatMul", [rows, weights], { shape: [ANY_BATCH, weights.shape[1]!] });
  const strips = weights.strips ?? [weights];
  const columns = split(
    rows,
    strips.map(({ shape }) => shape[0]!),
    1,
  );
  let result: Value | undefined;
  strips.forEach((strip, index) => {
    result = gemm({ left: columns[index]!, right: strip, transposeLeft: false, transposeRight: false }, result);
  });
  return withGradient(detached(result!), {
    inputs: [rows, ...strips],
    flops: 2 * rows.shape[0]! * sizeOf(weights.shape),
    backward: (gradient) => [
      concatenate(
        strips.map((right) => gemm({ left: gradient, right, transposeLeft: false, transposeRight: true })),
        1,
      ),
      ...columns.map((left) => gemm({ left, right: gradient, transposeLeft: true, transposeRight: false })),
    ],
  });
}

/** `base + factor × term`, not differentiable. A term that is a matrix product is never formed on its own. */
export function addScaled(base: Value, term: Value, factor: Value | number): Value {
  if (!term.product) return add(base, multiply(term, factor));
  return gemm({ ...term.product, right: multiply(term.product.right, factor) }, base);
}
