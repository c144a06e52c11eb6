import { node, type Value, withGradient } from "./value.js";

// 512 kB: a strip is still in the core's own cache when the next operator reads it.
const STRIP_VALUES = 2 ** 17;

/** The heights of the strips that a matrix is trained in. Anything small, or not a matrix, is one strip. */
export function stripHeights({ shape }: Value): number[] {
  const rows = shape[0] ?? 1;
  if (shape.length !== 2 || rows * shape[1]! < 2 * STRIP_VALUES) return [rows];
  const height = 16 * Math.max(4, Math.round(STRIP_VALUES / shape[1]! / 16));
  return Array.from({ length: Math.ceil(rows / height) }, (_, index) => Math.min(height, rows - index * height));
}

/** Parts of the given extents along an axis. They have no gradient. */
export function split(value: Value, extents: readonly number[], axis = 0): Value[] {
  if (extents.length === 1) return [value];
  const { graph, type, shape } = value;
  const names = graph.nodeWithOutputs("Split", [value.name, graph.integers(extents)], { axis }, extents.length);
  return names.map((name, index) => ({ graph, name, type, shape: shape.with(axis, extents[index]!), reads: [value] }));
}

export function concatenate(parts: readonly Value[], axis = 0): Value {
  if (parts.length === 1) return parts[0]!;
  const extents = parts.map(({ shape }) => shape[axis]!);
  const shape = parts[0]!.shape.with(
    axis,
    extents.reduce((total, extent) => total + extent),
  );
  const whole = node("Concat", parts as [Value, ...Value[]], { shape, attributes: { axis } });
  return withGradient(whole, { inputs: parts, backward: (gradient) => split(gradient, extents, axis) });
}

/**
 * A matrix made of strips of rows. `linear` uses the strips one by one and never joins them, so that each is updated and
 * then used while it is in the cache: a step moves the weights through main memory once, not once an operator.
 */
export function ofStrips(strips: readonly Value[]): Value {
  return strips.length === 1 ? strips[0]! : { ...concatenate(strips), strips };
}
