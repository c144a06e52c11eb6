import type { Random } from "../random.js";
import type { Shape } from "./graph/tensor.js";
import type { Initializer } from "./network.js";

export function initialize(values: Float32Array, shape: Shape, initial: Initializer, random: Random): void {
  if (typeof initial === "number") return void values.fill(initial);
  const halfWidth = "uniform" in initial ? initial.uniform : 1;
  for (let i = 0; i < values.length; i++) values[i] = (2 * random.fraction() - 1) * halfWidth;
  if ("orthogonal" in initial) orthogonalize(values, shape[0]!, shape[1]!, initial.orthogonal);
}

/** Gram-Schmidt in place, on a matrix's columns or its rows, whichever are fewer. */
function orthogonalize(matrix: Float32Array, rows: number, columns: number, norm: number): void {
  const [count, length, between, within] = columns <= rows ? [columns, rows, 1, columns] : [rows, columns, columns, 1];
  const basis: Float64Array[] = [];
  for (let index = 0; index < count; index++) {
    const vector = Float64Array.from({ length }, (_, i) => matrix[index * between + i * within]!);
    for (const earlier of basis) {
      const share = dot(vector, earlier);
      for (let i = 0; i < length; i++) vector[i]! -= share * earlier[i]!;
    }
    const size = Math.sqrt(dot(vector, vector));
    basis.push(vector.map((value) => value / size));
    basis[index]!.forEach((value, i) => (matrix[index * between + i * within] = norm * value));
  }
}

function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i]! * b[i]!;
  return sum;
}
