/** Pearson's correlation of two series over the places where both are known. It is 0 where either is constant. */
export function correlation(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let [count, meanA, meanB, spreadA, spreadB, together] = [0, 0, 0, 0, 0, 0];
  for (let i = 0; i < a.length; i++) {
    const fromA = a[i]! - meanA;
    const fromB = b[i]! - meanB;
    if (Number.isNaN(fromA + fromB)) continue;
    meanA += fromA / ++count;
    meanB += fromB / count;
    spreadA += fromA * (a[i]! - meanA);
    spreadB += fromB * (b[i]! - meanB);
    together += fromA * (b[i]! - meanB);
  }
  // Any two points lie on a line.
  return count > 2 && spreadA > 0 && spreadB > 0 ? together / Math.sqrt(spreadA * spreadB) : 0;
}

// Far too little to move a well-posed fit, but it settles one whose inputs repeat each other.
const RIDGE = 1e-9;

/** The coefficient of each input and then the intercept, with the least squared error. */
export function leastSquares(samples: Iterable<{ inputs: ArrayLike<number>; target: number }>, width: number) {
  const size = width + 1;
  const system = Array.from({ length: size }, (_, row) => new Float64Array(size + 1).fill(RIDGE, row, row + 1));
  for (const { inputs, target } of samples) {
    const terms = [...Array.from(inputs), 1, target];
    system.forEach((equation, row) => terms.forEach((term, column) => (equation[column]! += terms[row]! * term)));
  }
  // The normal equations are positive definite, so elimination needs no pivoting.
  system.forEach((pivot, column) => {
    for (const equation of system) {
      const factor = equation === pivot ? 0 : equation[column]! / pivot[column]!;
      pivot.forEach((term, index) => (equation[index]! -= factor * term));
    }
  });
  return system.map((equation, row) => equation[size]! / equation[row]!);
}
