import { numberOf, type GraphNode } from "./graph-node.js";
import { ConversionError } from "./lazy-activation.js";
import type { Constant } from "./weights.js";

const UNARY = new Map(
  Object.entries<(a: number) => number>({ Sqrt: Math.sqrt, Rsqrt: (a) => 1 / Math.sqrt(a), Neg: (a) => -a }),
);

const BINARY = new Map(
  Object.entries<(a: number, b: number) => number>({
    Add: (a, b) => a + b,
    AddV2: (a, b) => a + b,
    Sub: (a, b) => a - b,
    Mul: (a, b) => a * b,
    RealDiv: (a, b) => a / b,
    Maximum: Math.max,
  }),
);

/** Computes a node whose operands are all known: the arithmetic on shapes and statistics that converters leave in. */
export function foldConstants(node: GraphNode, operands: Constant[]): Constant {
  const [a, b, c, d] = operands;
  const list = (values: number[]): Constant => ({ shape: [values.length], data: Float32Array.from(values) });
  const [unary, binary] = [UNARY.get(node.op), BINARY.get(node.op)];
  if (a && unary) return { shape: a.shape, data: Float32Array.from(a.data, unary) };
  if (a && b && binary) {
    const longer = a.data.length >= b.data.length ? a : b;
    if ([a, b].every(({ data }) => data.length === 1 || data.length === longer.shape.at(-1))) {
      const at = ({ data }: Constant, index: number) => data[index % data.length]!;
      return { shape: longer.shape, data: Float32Array.from(longer.data, (_, i) => binary(at(a, i), at(b, i))) };
    }
  }
  if (a && (node.op === "Identity" || node.op === "Cast")) return a;
  if (a && b && node.op === "Reshape" && !b.data.includes(-1)) return { shape: [...b.data], data: a.data };
  if (operands.every(({ shape }) => shape.length <= 1)) {
    if (node.op === "Pack") return list(operands.flatMap(({ data }) => [...data]));
    if (node.op === "ConcatV2") return list(operands.slice(0, -1).flatMap(({ data }) => [...data]));
    if (a && b && c && node.op === "StridedSlice" && d?.data[0] === 1) {
      if (numberOf(node, "shrink_axis_mask")) return { shape: [], data: Float32Array.of(a.data.at(b.data[0]!)!) };
      const start = numberOf(node, "begin_mask") ? undefined : b.data[0];
      return list([...a.data].slice(start, numberOf(node, "end_mask") ? undefined : c.data[0]));
    }
  }
  throw new ConversionError("is not a supported operator on constants");
}
