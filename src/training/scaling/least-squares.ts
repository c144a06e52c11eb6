/** The coefficients that bring `rows × coefficients` closest to `targets`. A column that adds nothing gets 0. */
export function leastSquares(rows: readonly (readonly number[])[], targets: readonly number[]): number[] {
  const dot = (a: readonly number[], b: readonly number[]) => a.reduce((sum, value, i) => sum + value * b[i]!, 0);
  const width = rows[0]?.length ?? 0;
  // Modified Gram-Schmidt, with the targets as a last column: it stays accurate where columns differ greatly in size.
  const columns = [...Array.from({ length: width }, (_, j) => rows.map((row) => row[j]!)), [...targets]];
  const sizes = columns.map((column) => dot(column, column));
  const projections = columns.slice(0, width).map((column, j) => {
    const size = dot(column, column);
    return columns.map((other, k) => {
      if (k <= j || size <= 1e-20 * sizes[j]!) return 0;
      const share = dot(column, other) / size;
      column.forEach((value, i) => (other[i]! -= share * value));
      return share;
    });
  });
  const coefficients = new Array<number>(width).fill(0);
  for (let j = width - 1; j >= 0; j--) coefficients[j] = projections[j]![width]! - dot(coefficients, projections[j]!);
  return coefficients;
}
