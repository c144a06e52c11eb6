/** The cells of a matrix that are not 0, as [row, column, count]. A dense one would swell a page of many classes. */
export type Cells = [row: number, column: number, count: number][];

export function cellsOf(matrix: readonly (readonly number[])[]): Cells {
  const cells: Cells = [];
  matrix.forEach((counts, row) => counts.forEach((count, column) => count > 0 && cells.push([row, column, count])));
  return cells;
}

export function matrixOf(cells: Cells, size: number): number[][] {
  const matrix = Array.from({ length: size }, () => new Array<number>(size).fill(0));
  for (const [row, column, count] of cells) matrix[row]![column] = count;
  return matrix;
}
