// Enlarges as sharp does, which no other library can: with the Catmull-Rom kernel, and half an output pixel further
// down and to the right than usual. That shift also falls on a side that keeps its length.
import { GraphBuilder } from "../../../engine/graph/builder.js";
import { DATA_TYPE } from "../../../engine/graph/onnx.js";
import { Session } from "../../../engine/graph/session.js";
import { floatTensor, type Tensor } from "../../../engine/graph/tensor.js";
import { cropped, type Stretch } from "./stretch.js";

/** Output lines are made in blocks, each from a window of input lines, so that a pass is a few small matrix products. */
const BLOCK = 16;
const TAPS = 4;
// With weights in steps of this, every sum is exact in float32, so the pixels are the same on any CPU and runtime.
export const WEIGHT_STEPS = 128;
const MOST_CACHED_SIDES = 1024;

let loading: Promise<Session> | undefined;
const sides = new Map<string, Record<"windows" | "weights", Tensor>>();

export const enlarger = () => (loading ??= Session.create(enlargingModel(), { enableMemPattern: false }));

/** Interleaved pixels of any number of channels. No side may shrink. */
export async function enlarge(pixels: Uint8Array, across: Stretch, down: Stretch): Promise<Uint8Array> {
  const channels = pixels.length / (across.lines * down.lines);
  const [rows, columns] = [side(down), side(across)];
  const session = await enlarger();
  const { enlarged } = await session.run({
    pixels: { type: "uint8", shape: [down.lines, across.lines * channels], data: pixels },
    rowWindows: rows.windows,
    rowWeights: rows.weights,
    columnWindows: columns.windows,
    columnWeights: columns.weights,
    byColumn: { type: "int64", shape: [3], data: BigInt64Array.from([0, across.lines, channels * BLOCK], BigInt) },
  });
  const inWholeBlocks = ({ kept }: Stretch) => ({ lines: BLOCK * Math.ceil(kept / BLOCK), first: 0, kept });
  return cropped(enlarged!.data as Uint8Array, inWholeBlocks(across), inWholeBlocks(down));
}

function enlargingModel() {
  const graph = new GraphBuilder();
  const input = (name: string, type: Tensor["type"], rank: number) =>
    graph.input(
      name,
      type,
      Array.from({ length: rank }, (_, axis) => `${name}${axis}`),
    );
  const transposed = (value: string) => graph.node("Transpose", [value], { perm: [0, 2, 1] });
  // [block, window, x and channel], then [block, x and channel, y in the block].
  const rows = graph.node("Gather", [input("pixels", "uint8", 2), input("rowWindows", "int32", 2)]);
  const floats = graph.node("Cast", [rows], { to: DATA_TYPE.float32 });
  const tall = graph.node("MatMul", [transposed(floats), transposed(input("rowWeights", "float32", 3))]);
  // [block, x, channel and y], then [block, block of x, x in that block, channel and y].
  const byColumn = graph.node("Reshape", [tall, graph.input("byColumn", "int64", [3])]);
  const columns = graph.node("Gather", [byColumn, input("columnWindows", "int32", 2)], { axis: 1 });
  const wide = graph.node("MatMul", [input("columnWeights", "float32", 3), columns]);
  const bytes = graph.node("QuantizeLinear", [
    graph.node("Reshape", [wide, graph.integers([0, -1, BLOCK])]),
    graph.scalar(1),
  ]);
  graph.output("enlarged", transposed(bytes), "uint8");
  return graph.model();
}

/** For each block of one side: the input lines that it reads, and their weights in each of its lines. */
function side(stretch: Stretch) {
  const [{ lines, from, to, kept }, key] = [stretch, JSON.stringify(stretch)];
  const known = sides.get(key);
  if (known) return known;
  const [blocks, window] = [Math.ceil(kept / BLOCK), Math.ceil(((BLOCK - 1) * from) / to) + TAPS];
  const [windows, weights] = [new Int32Array(blocks * window), new Float32Array(blocks * BLOCK * window)];
  const positionOf = (line: number) => ((stretch.first + line) * from) / to - 0.5;
  for (let block = 0; block < blocks; block++) {
    const first = Math.floor(positionOf(block * BLOCK)) - 1;
    for (let at = 0; at < window; at++) windows[block * window + at] = Math.min(lines - 1, Math.max(0, first + at));
    for (let line = block * BLOCK; line < (block + 1) * BLOCK; line++) {
      const before = Math.floor(positionOf(line));
      weights.set(catmullRom(positionOf(line) - before), line * window + before - 1 - first);
    }
  }
  if (sides.size >= MOST_CACHED_SIDES) sides.clear();
  const made = {
    windows: { type: "int32", shape: [blocks, window], data: windows } satisfies Tensor,
    weights: floatTensor(weights, [blocks, BLOCK, window]),
  };
  sides.set(key, made);
  return made;
}

/** The weights of four neighbours, for a point that is `t` of the way from the second to the third. They sum to 1. */
function catmullRom(t: number): number[] {
  const stepped = (weight: number) => Math.round(weight * WEIGHT_STEPS) / WEIGHT_STEPS;
  const [first, third, fourth] = [
    (-t * (1 - t) ** 2) / 2,
    (t * (1 + 4 * t - 3 * t * t)) / 2,
    (t * t * (t - 1)) / 2,
  ].map(stepped);
  return [first!, 1 - first! - third! - fourth!, third!, fourth!];
}
