// Feature maps are trained as [height, width, batch, channels]. A position is then one long run of memory, so moving
// positions is a block copy, and the transforms of a convolution are plain matrix products.
import { reshape } from "./arithmetic.js";
import type { Shape } from "./tensor.js";
import { constant, node, type Value } from "./value.js";

export type MapShape = readonly [height: number, width: number, batch: number, channels: number];

/** Stands for a position beyond the edge, where all values are 0. */
export const OUTSIDE = -1;

/** The maps as one row for each position. */
export function positionRows(maps: Value): Value {
  const [height, width, batch, channels] = maps.shape as MapShape;
  return reshape(maps, [height * width, batch * channels]);
}

/** The matrix with a last row of zeros, which is where Gather looks for `OUTSIDE`. */
export function withOutside(rows: Value): Value {
  const width = rows.shape[1]!;
  return joined([rows, constant(rows.graph, new Float32Array(width), [1, width])]);
}

/** End to end along the first axis. Not differentiable. */
export function joined(parts: readonly Value[]): Value {
  const length = parts.reduce((sum, { shape }) => sum + shape[0]!, 0);
  return node("Concat", parts as [Value], { shape: parts[0]!.shape.with(0, length), attributes: { axis: 0 } });
}

/** The chosen rows of a matrix, in a new shape. Not differentiable. */
export function takeRows(rows: Value, chosen: Int32Array, shape: Shape = [chosen.length, rows.shape[1]!]): Value {
  const indices = rows.graph.constant({ type: "int32", shape: [chosen.length], data: chosen });
  return reshape(node("Gather", [rows, indices], { shape: [chosen.length, rows.shape[1]!] }), shape);
}

export interface Tiling {
  /** Tiles down and across. */
  rows: number;
  columns: number;
  stride: number;
  /** How far each tile reaches into its neighbours. */
  margin: number;
  /** The row of the maps at which the first tiles start. */
  top: number;
}

/** The position of each cell of each square tile: all tiles' first cells, then all their second cells, and so on. */
export function tilePositions(height: number, width: number, tiling: Tiling): Int32Array {
  const { rows, columns, stride, margin, top } = tiling;
  const side = stride + 2 * margin;
  return Int32Array.from({ length: side * side * rows * columns }, (_, index) => {
    const [cell, tile] = [Math.floor(index / (rows * columns)), index % (rows * columns)];
    const y = top + Math.floor(tile / columns) * stride + Math.floor(cell / side) - margin;
    const x = (tile % columns) * stride + (cell % side) - margin;
    return y >= 0 && y < height && x >= 0 && x < width ? y * width + x : OUTSIDE;
  });
}

/** Undoes `takeRows` with positions of which none repeats. Positions that were not taken become 0. */
export function restoreRows(taken: Value, positions: Int32Array, shape: MapShape): Value {
  const [height, width, batch, channels] = shape;
  const places = new Int32Array(height * width).fill(OUTSIDE);
  positions.forEach((position, place) => {
    if (position !== OUTSIDE) places[position] = place;
  });
  const rows = reshape(taken, [positions.length, batch * channels]);
  return takeRows(places.includes(OUTSIDE) ? withOutside(rows) : rows, places, shape);
}
