// Winograd's minimal filtering F(4×4, 3×3), after Lavin and Gray (2016): a 4×4 tile of outputs takes 36 products for
// each pair of channels in place of 144. ONNX Runtime's own Conv is fast only where its weights are constant.
import { add, reshape, transpose } from "./arithmetic.js";
import { batchedProduct, copiedTranspose, transposeMatrices } from "./batched-product.js";
import { windowsOf } from "./planes.js";
import { joined, type MapShape, positionRows, restoreRows, takeRows, tilePositions, withOutside } from "./positions.js";
import { sizeOf } from "./tensor.js";
import { constant, type Value, withGradient } from "./value.js";

type Matrix = readonly (readonly number[])[];

const TILE = 4;
const POINTS = 36;
const IMAGE_CHANNELS = 3;

const FROM_INPUT: Matrix = [
  [4, 0, -5, 0, 1, 0],
  [0, -4, -4, 1, 1, 0],
  [0, 4, -4, -1, 1, 0],
  [0, -2, -1, 2, 1, 0],
  [0, 2, -1, -2, 1, 0],
  [0, 4, 0, -5, 0, 1],
];
const FROM_KERNEL: Matrix = [
  [1 / 4, 0, 0],
  [-1 / 6, -1 / 6, -1 / 6],
  [-1 / 6, 1 / 6, -1 / 6],
  [1 / 24, 1 / 12, 1 / 6],
  [1 / 24, -1 / 12, 1 / 6],
  [0, 0, 1],
];
const TO_OUTPUT: Matrix = [
  [1, 1, 1, 1, 1, 0],
  [0, 1, -1, 2, -2, 0],
  [0, 1, 1, 4, 4, 0],
  [0, 1, -1, 8, -8, 1],
];

const transposed = (matrix: Matrix) => matrix[0]!.map((_, column) => matrix.map((row) => row[column]!));
const mirrored = (matrix: Matrix) => matrix.map((row) => row.toReversed());

/** Applies a matrix along both sides of square tiles, whose cells are the outermost axis of its argument. */
function tileTransform({ graph }: Value, matrix: Matrix): (tiles: Value, channels: number) => Value {
  const square = matrix.flatMap((down) => matrix.map((across) => down.flatMap((a) => across.map((b) => a * b))));
  const [outputs, cells] = [square.length, square[0]!.length];
  const factors = constant(graph, Float32Array.from(square.flat()), [outputs, cells]);
  return (tiles, channels) => {
    const width = sizeOf(tiles.shape) / cells;
    return reshape(batchedProduct(factors, reshape(tiles, [cells, width])), [outputs, width / channels, channels]);
  };
}

/** With as few channels as an image has, the transforms would cost more than the products that they save. */
function convolveDirectly(maps: Value, kernel: Value): Value {
  const [height, width, batch, channels] = maps.shape as MapShape;
  const [places, filters] = [height * width * batch, kernel.shape[3]!];
  const planes = reshape(transposeMatrices(reshape(maps, [places, channels])), [channels, height, width, batch]);
  const windows = windowsOf(planes, { kernel: [3, 3], stride: 1, before: [1, 1], sides: [height, width] });
  const weights = reshape(transpose(kernel, [2, 0, 1, 3]), [9 * channels, filters]);
  const result = batchedProduct(copiedTranspose(reshape(windows, [9 * channels, places])), weights);
  return reshape(result, [height, width, batch, filters]);
}

/** A 3×3 convolution with zero padding of maps [height, width, batch, in] by a kernel [3, 3, in, out]. */
export function convolve3x3(maps: Value, kernel: Value): Value {
  const [height, width, batch, channels] = maps.shape as MapShape;
  if (channels <= IMAGE_CHANNELS) return convolveDirectly(maps, kernel);
  const filters = kernel.shape[3]!;
  const [fromInput, toOutput] = [tileTransform(maps, FROM_INPUT), tileTransform(maps, TO_OUTPUT)];
  // One row of tiles at a time, so that what passes between the products stays in the core's own cache.
  const tiling = { rows: 1, columns: Math.ceil(width / TILE), stride: TILE };
  const tops = Array.from({ length: Math.ceil(height / TILE) }, (_, strip) => strip * TILE);
  const tilesOf = (rows: Value, top: number, margin: number) =>
    takeRows(rows, tilePositions(height, width, { ...tiling, top, margin }));

  const convolve = (strips: Value[], kernelPoints: Value) => {
    const depth = kernelPoints.shape[2]!;
    const results = strips.map((points, strip) => {
      const rows = Math.min(TILE, height - tops[strip]!);
      const positions = tilePositions(rows, width, { ...tiling, top: 0, margin: 0 });
      return restoreRows(toOutput(batchedProduct(points, kernelPoints), depth), positions, [rows, width, batch, depth]);
    });
    return joined(results);
  };

  const source = withOutside(positionRows(maps));
  const points = tops.map((top) => fromInput(tilesOf(source, top, 1), channels));
  const flopsPerPoint = 2 * (POINTS * channels + channels * filters + TILE * TILE * filters);
  return withGradient(convolve(points, tileTransform(maps, FROM_KERNEL)(kernel, filters)), {
    inputs: [maps, kernel],
    flops: POINTS * tops.length * tiling.columns * batch * flopsPerPoint,
    backward(gradient) {
      const above = withOutside(positionRows(gradient));
      // The gradient of the maps is itself a convolution, by the kernel turned half a circle.
      const turned = transposeMatrices(tileTransform(maps, mirrored(FROM_KERNEL))(kernel, filters));
      const abovePoints = tops.map((top) => fromInput(tilesOf(above, top, 1), filters));
      const fromOutput = tileTransform(maps, transposed(TO_OUTPUT));
      const ofKernelPoints = tops
        .map((top, strip) =>
          batchedProduct(copiedTranspose(points[strip]!), fromOutput(tilesOf(above, top, 0), filters)),
        )
        .reduce((total, part) => add(total, part));
      const ofKernel = tileTransform(maps, transposed(FROM_KERNEL))(ofKernelPoints, filters);
      return [convolve(abovePoints, turned), reshape(ofKernel, kernel.shape)];
    },
  });
}
