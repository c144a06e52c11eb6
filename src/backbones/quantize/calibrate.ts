import { GraphBuilder, pruned } from "../../engine/graph/builder.js";
import type { OnnxModel } from "../../engine/graph/onnx.js";
import { Session } from "../../engine/graph/session.js";
import type { Shape, Tensor } from "../../engine/graph/tensor.js";
import { FEATURES, PIXELS } from "../backbone.js";
import { encodeLargeModel } from "../encode.js";
import type { Product } from "./products.js";

/** What a value of the float model held for some images. The range includes 0. */
export interface Observed {
  /** Channels first. A matrix's rows count as positions. */
  shape: Shape;
  least: number;
  most: number;
  /** By channel. The squares are measured only on request. */
  means: Float64Array;
  meanSquares: Float64Array;
  /** Of a matrix's rows: each channel's own range. */
  ranges?: { least: Float32Array; most: Float32Array };
}

export type Observations = Map<string, Observed>;

const LEVELS = 255;

export const stepOf = ({ least, most }: Observed) => Math.fround((most - least) / LEVELS) || 1e-9;
export const zeroPointOf = (seen: Observed) => Math.round(-seen.least / stepOf(seen));

export const rangeOver = ({ least, most }: NonNullable<Observed["ranges"]>) => ({
  least: least.reduce((a, b) => Math.min(a, b)),
  most: most.reduce((a, b) => Math.max(a, b)),
});

/** Runs a model on images, and observes its features, the products' inputs and the convolutions' outputs. */
export async function calibrate(
  model: OnnxModel,
  products: readonly Product[],
  images: readonly Tensor[],
  withSquares = false,
) {
  const graph = new GraphBuilder("headstart/calibration/");
  const maps = new Map<string, string>();
  for (const { kind, input, output, weights } of products) {
    if (kind === "convolution") maps.set(input, input).set(output, output);
    else if (!maps.has(input)) {
      const rows = graph.node("Reshape", [input, graph.integers([1, -1, weights.shape[1]!])]);
      maps.set(input, graph.node("Transpose", [rows], { perm: [0, 2, 1] }));
    }
  }
  const rectified = new Set(
    products.flatMap(({ merged, output }) => (/Relu|Clip/.test(merged.at(-1)?.opType ?? "") ? output : [])),
  );
  const named = (statistic: string, value: string) => `headstart/${statistic}/${value}`;
  for (const [value, map] of maps) {
    const add = (statistic: string, result: string) => graph.output(named(statistic, value), result, "float32");
    graph.output(named("shape", value), graph.node("Shape", [map]), "int64");
    add("most", graph.node("GlobalMaxPool", [map]));
    if (map !== value) add("least", graph.node("Neg", [graph.node("GlobalMaxPool", [graph.node("Neg", [map])])]));
    else if (!rectified.has(value)) add("least", graph.node("ReduceMin", [value]));
    add("means", graph.node("GlobalAveragePool", [map]));
    if (withSquares) add("meanSquares", graph.node("GlobalAveragePool", [graph.node("Mul", [map, map])]));
  }
  const added = graph.unpruned().graph;
  const results = await outputsFor(images, {
    ...model,
    graph: pruned({
      ...model.graph,
      node: [...model.graph.node, ...added.node],
      initializer: [...model.graph.initializer, ...added.initializer],
      output: [...model.graph.output.filter(({ name }) => name === FEATURES), ...added.output],
    }),
  });

  const observed: Observations = new Map();
  for (const value of maps.keys()) {
    const all = (statistic: string) =>
      results.flatMap((outputs) => [outputs[named(statistic, value)]?.data ?? []]) as Float32Array[];
    const shape = Array.from(results[0]![named("shape", value)]!.data as BigInt64Array, Number);
    const averaged = (statistic: string) => {
      const sums = new Float64Array(shape[1]!);
      for (const one of all(statistic)) for (let at = 0; at < one.length; at++) sums[at]! += one[at]! / images.length;
      return sums;
    };
    const extreme = (statistic: string, of: typeof Math.max) =>
      all(statistic).reduce(
        (kept, one) => kept.map((known, at) => of(known, one[at] ?? 0)),
        new Float32Array(shape[1]!),
      );
    const ranges = { least: extreme("least", Math.min), most: extreme("most", Math.max) };
    observed.set(value, {
      shape,
      ...rangeOver(ranges),
      ...(maps.get(value) !== value && { ranges }),
      means: averaged("means"),
      meanSquares: averaged("meanSquares"),
    });
  }
  return { observed, results };
}

export async function outputsFor(images: readonly Tensor[], model: OnnxModel): Promise<Record<string, Tensor>[]> {
  const session = await Session.create(encodeLargeModel(model));
  try {
    const results = [];
    for (const image of images) results.push(await session.run({ [PIXELS]: image }));
    return results;
  } finally {
    await session.release();
  }
}
