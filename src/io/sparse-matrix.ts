/** The cells of a matrix that are not 0, as [row, column, count]. A dense one would swell a page of many classes. */
export type Cells = [row: number, column: number, count: number][];

export function cellsOf(matrix: readonly (readonly number[])[]): Cells {
  const cells: Cells = [];
  matrix.forEach((counts, row) => counts.forEach((count, column) => count > 0 && cells.push([row, column, count])));
  return cells;
}

/** The dense rows of a square matrix, from its cells in order. */
export function* rowsOf(cells: Cells, size: number): Generator<number[]> {
  for (let row = 0, next = 0; row < size; row++) {
    const counts = new Array<number>(size).fill(0);
    for (; cells[next]?.[0] === row; next++) counts[cells[next]![1]] = cells[next]![2];
    yield counts;
  }
}
