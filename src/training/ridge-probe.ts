// A linear probe by ridge regression: a verdict on some features in a fraction of a second, with nothing to tune.
import { floatTensor } from "../engine/graph/tensor.js";
import type { Matrix, Multiply } from "../engine/products.js";

/** As a share of the mean squared length of a row. */
const PENALTY = 0.2;
const ITERATIONS = 25;

/** The products of each pair of rows, once the features are standardized. */
export function gramOf(rows: Float32Array[], multiply: Multiply): Promise<Matrix> {
  const [count, width] = [rows.length, rows[0]!.length];
  const [columns, variances] = [new Float32Array(width * count), new Float32Array(width)];
  for (let feature = 0; feature < width; feature++) {
    const column = columns.subarray(feature * count, (feature + 1) * count);
    let [mean, squares] = [0, 0];
    for (let row = 0; row < count; row++) mean += (column[row] = rows[row]![feature]!) / count;
    for (let row = 0; row < count; row++) squares += (column[row]! -= mean) ** 2;
    variances[feature] = squares / count;
  }
  const varying = variances.filter((variance) => variance > 0).sort();
  const floor = 0.1 * (varying[varying.length >> 1] ?? 1);
  for (let feature = 0, at = 0; feature < width; feature++) {
    const scale = 1 / Math.sqrt(Math.max(floor, variances[feature]!));
    for (const end = at + count; at < end; at++) columns[at]! *= scale;
  }
  const matrix = floatTensor(columns, [width, count]);
  return multiply(matrix, matrix, "transposed");
}

/** Each row's targets, as predicted by a probe that was fitted to the other folds. */
export async function heldOutPredictions(
  gram: Matrix,
  targets: number[][],
  folds: number[],
  multiply: Multiply,
): Promise<number[][]> {
  const [count, outputs] = [targets.length, targets[0]!.length];
  const width = outputs * (Math.max(...folds) + 1);
  const means = targets[0]!.map((_, output) => targets.reduce((sum, row) => sum + row[output]!, 0) / count);
  const penalty = (PENALTY * targets.reduce((sum, _, row) => sum + gram.data[row * (count + 1)]!, 0)) / count;
  // Conjugate gradients, with a column for each output of each fold. A row is zero in its own fold's columns.
  const heldOutPart = (values: Float32Array, row: number) =>
    values.subarray(row * width + folds[row]! * outputs).subarray(0, outputs);
  const residuals = Float32Array.from(
    { length: count * width },
    (_, at) => targets[Math.floor(at / width)]![at % outputs]! - means[at % outputs]!,
  );
  folds.forEach((_, row) => heldOutPart(residuals, row).fill(0));
  const [solution, direction] = [new Float32Array(residuals.length), residuals.slice()];
  const dots = (left: Float32Array, right: Float32Array) => {
    const sums = new Float64Array(width);
    for (let at = 0; at < left.length;)
      for (let column = 0; column < width; column++, at++) sums[column]! += left[at]! * right[at]!;
    return sums;
  };
  const addTimes = (base: Float32Array, factors: Float64Array, term: Float32Array, result = base) => {
    for (let at = 0; at < base.length;)
      for (let column = 0; column < width; column++, at++) result[at] = base[at]! + factors[column]! * term[at]!;
  };
  const ratios = (over: Float64Array, under: Float64Array) =>
    over.map((value, at) => (under[at]! > 1e-20 ? value / under[at]! : 0));
  let squares = dots(residuals, residuals);
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    const { data: product } = await multiply(gram, floatTensor(direction, [count, width]));
    addTimes(product, new Float64Array(width).fill(penalty), direction);
    folds.forEach((_, row) => heldOutPart(product, row).fill(0));
    const steps = ratios(squares, dots(direction, product));
    addTimes(solution, steps, direction);
    addTimes(
      residuals,
      steps.map((step) => -step),
      product,
    );
    const next = dots(residuals, residuals);
    addTimes(residuals, ratios(next, squares), direction, direction);
    squares = next;
  }
  const { data } = await multiply(gram, floatTensor(solution, [count, width]));
  return folds.map((_, row) => Array.from(heldOutPart(data, row), (value, output) => value + means[output]!));
}
