// A few directions hold most of the variance of a backbone's features, and gradient descent learns little else until
// they are scaled down. They are found by subspace iteration (Halko, Martinsson and Tropp 2011).
import { floatTensor } from "../engine/graph/tensor.js";
import type { Constants } from "../engine/network.js";
import { withProducts, type Matrix, type Multiply } from "../engine/products.js";
import { Random } from "../random.js";

const PASSES = 2;
const SPARE_DIRECTIONS = 8;
const KNEE = 3 / 8;
// Below this share of the largest, an eigenvalue of float32 sums is noise.
const NOISE = 1e-6;

export interface Spectrum {
  /** Orthonormal columns, the strongest first. */
  directions: Matrix;
  /** The rows' variance along each. */
  variances: number[];
}

/** At least `count` + 1 of the strongest directions of centred rows. Those beyond the rows' rank are 0. */
export function spectrumOf(rows: Matrix, count: number): Promise<Spectrum> {
  const [height, width] = rows.shape as [number, number];
  const columns = Math.min(count + SPARE_DIRECTIONS, height, width);
  const random = new Random("whitening");
  const start = Float32Array.from({ length: width * columns }, () => random.fraction() - 0.5);
  return withProducts(async (multiply) => {
    let found = { basis: floatTensor(start, [width, columns]), squares: [] as number[] };
    for (let pass = 0; pass < PASSES; pass++) {
      const { basis } = await orthonormal(await multiply(rows, found.basis), multiply);
      found = await orthonormal(await multiply(rows, basis, "transposed"), multiply);
    }
    return { directions: found.basis, variances: found.squares.map((square) => square / height) };
  });
}

/** The left singular vectors of a tall matrix, and its squared singular values. */
async function orthonormal(tall: Matrix, multiply: Multiply) {
  const { EigenvalueDecomposition, Matrix } = await import("ml-matrix");
  const size = tall.shape[1]!;
  const gram = Matrix.from1DArray(size, size, Array.from((await multiply(tall, tall, "transposed")).data));
  const { realEigenvalues, eigenvectorMatrix } = new EigenvalueDecomposition(gram, { assumeSymmetric: true });
  const squares = realEigenvalues.toReversed().map((value) => (value > NOISE * realEigenvalues.at(-1)! ? value : 0));
  const rotation = new Float32Array(size * size).map((_, at) => {
    const [row, column] = [Math.floor(at / size), at % size];
    return squares[column] ? eigenvectorMatrix.get(row, size - 1 - column) / Math.sqrt(squares[column]) : 0;
  });
  return { basis: await multiply(tall, floatTensor(rotation, [size, size])), squares };
}

/**
 * The constants that scale down the `count` strongest directions, and the variance that this removes. The strongest
 * come to one level, and the change fades out towards the first direction that is left alone: one of variance v is
 * multiplied by √((vₙ + k) / (v + k)), where vₙ is the variance of that first one, and k the variance at the knee.
 */
export function whitening({ directions, variances }: Spectrum, count: number) {
  const [width, columns] = directions.shape as [number, number];
  // Where the rows have no more directions than that, the weakest real one stands in.
  const varianceAt = (place: number) => variances.slice(0, place + 1).findLast((variance) => variance > 0) ?? 0;
  const knee = varianceAt(Math.floor(KNEE * count));
  const level = varianceAt(count) + knee;
  const [kept, changes] = [new Float32Array(width * count), new Float32Array(count * width)];
  let removed = 0;
  variances.slice(0, count).forEach((variance, direction) => {
    if (variance === 0) return;
    const shrink = level / (variance + knee);
    removed += variance * (1 - shrink);
    const change = Math.sqrt(shrink) - 1;
    for (let at = 0; at < width; at++) {
      kept[at * count + direction] = directions.data[at * columns + direction]!;
      changes[direction * width + at] = change * directions.data[at * columns + direction]!;
    }
  });
  return { removed, constants: { "whitening.directions": kept, "whitening.changes": changes } satisfies Constants };
}
