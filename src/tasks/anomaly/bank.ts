// Chooses the good patches that a model keeps: a _coreset_, in which each next one is the furthest from those so far.
import { setImmediate } from "node:timers/promises";
import { MAPS } from "../../backbones/tail.js";
import { evenSample } from "../../data/sample.js";
import { GraphBuilder } from "../../engine/graph/builder.js";
import { Session } from "../../engine/graph/session.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { ANY_BATCH, input, output } from "../../engine/graph/value.js";
import { type ModelTensors, rowOf } from "../../engine/model.js";
import { inverseLength, turned } from "../../engine/neighbours/exact.js";
import { largestProduct } from "../../engine/neighbours/in-graph.js";
import { type Matrix, type Multiply, withProducts } from "../../engine/products.js";
import { BlobReader } from "../../executors/blob.js";
import { bytesOf } from "../../io/bytes.js";
import { fromFloat16 } from "../../io/float16.js";
import { Random } from "../../random.js";
import type { Monitor, Store, StoredExample } from "../../runs/task.js";
import { bankNetwork, PART } from "./network.js";

const MOST = { patches: 16_384, values: 1e7 };
/** It is chosen among a sample of so many patches, each shortened to so many values, so the choice has a bounded cost. */
const POOL = { patches: 2 ** 17, width: 64, block: 2 ** 12 };
/** So many are taken at a time, from so many of the furthest. */
const ROUND = { taken: 256, among: 1024 };

export function networkFor({ manifest }: Store, images: number) {
  const patches = manifest.columns[MAPS]!.shape as [number, number, number];
  const [rows, columns, channels] = patches;
  return bankNetwork({
    kind: "bank",
    patches,
    bank: Math.min(images * rows * columns, MOST.patches, Math.floor(MOST.values / channels)),
  });
}

export async function bankOf(
  store: Store,
  examples: StoredExample[],
  seed: number,
  monitor: Monitor,
): Promise<ModelTensors> {
  const size = networkFor(store, examples.length).spec.bank as number;
  const [rows, columns, channels] = store.manifest.columns[MAPS]!.shape as [number, number, number];
  const [reader, random, each] = [new BlobReader(), new Random(seed, "bank"), rows * columns];
  const blob = {
    pieces: store.pieces(
      MAPS,
      examples.map(({ row }) => row),
    ),
    reused: false,
  };
  /** Patches are numbered through all the images. */
  const read = (patches: ArrayLike<number>): Matrix => {
    const halves = new Uint16Array(patches.length * channels);
    for (let at = 0; at < patches.length; at++)
      reader.readInto(blob, 2 * channels * patches[at]!, bytesOf(halves.subarray(at * channels, (at + 1) * channels)));
    return floatTensor(fromFloat16(halves), [patches.length, channels]);
  };
  try {
    const stride = Math.max(1, (examples.length * each) / POOL.patches);
    const pool = Array.from({ length: Math.min(POOL.patches, examples.length * each) }, (_, at) =>
      Math.floor((at + random.fraction()) * stride),
    );
    const chosen =
      pool.length <= size
        ? pool
        : await withProducts(async (multiply) => {
            const shortened = await sketchesOf(pool, read, random, multiply, monitor);
            return (await furthestFirst(shortened, size, multiply, monitor)).map((at) => pool[at]!);
          });
    return Object.fromEntries(
      Array.from({ length: Math.ceil(size / PART) }, (_, part) => [
        `bank.${part}`,
        turned(read(chosen.slice(part * PART, (part + 1) * PART))),
      ]),
    );
  } finally {
    reader.close();
  }
}

/** A random projection, which keeps distances nearly as they are. */
async function sketchesOf(
  pool: number[],
  read: (patches: number[]) => Matrix,
  random: Random,
  multiply: Multiply,
  monitor: Monitor,
) {
  const channels = read([0]).shape[1]!;
  const projection = floatTensor(
    Float32Array.from({ length: channels * POOL.width }, () => 2 * random.below(2) - 1),
    [channels, POOL.width],
  );
  const sketches = floatTensor(new Float32Array(pool.length * POOL.width), [pool.length, POOL.width]);
  for (let first = 0; first < pool.length; first += POOL.block) {
    await setImmediate();
    monitor.signal?.throwIfAborted();
    sketches.data.set(
      (await multiply(read(pool.slice(first, first + POOL.block)), projection)).data,
      first * POOL.width,
    );
  }
  for (let at = 0; at < pool.length; at++) {
    const [row, scale] = [rowOf(sketches, at), inverseLength(rowOf(sketches, at))];
    for (let place = 0; place < row.length; place++) row[place]! *= scale;
  }
  return sketches;
}

async function furthestFirst(rows: Matrix, size: number, multiply: Multiply, monitor: Monitor): Promise<number[]> {
  const [count, width] = rows.shape as [number, number];
  const graph = new GraphBuilder();
  const operand = (name: string, shape: number[]) => input(graph, name, { type: "float32", shape });
  output("nearest", largestProduct(operand("rows", [ANY_BATCH, width]), [operand("taken", [width, ROUND.taken])]));
  const session = await Session.create(graph.model());
  const some = (places: number[]) =>
    floatTensor(
      new Float32Array(places.length * width).map(
        (_, at) => rows.data[places[Math.floor(at / width)]! * width + (at % width)]!,
      ),
      [places.length, width],
    );
  /** Each row's cosine to the nearest that has been chosen. */
  const [nearest, chosen] = [new Float32Array(count).fill(-1), [] as number[]];
  try {
    while (chosen.length < size) {
      await setImmediate();
      monitor.signal?.throwIfAborted();
      const limit = nearest.toSorted()[Math.min(count, ROUND.among) - 1]!;
      const open: number[] = [];
      for (let at = 0; at < count; at++) if (nearest[at]! <= limit && nearest[at] !== Infinity) open.push(at);
      const candidates = evenSample(open, ROUND.among);
      const [own, { data: cosines }] = [
        Float32Array.from(candidates, (at) => nearest[at]!),
        await multiply(some(candidates), turned(some(candidates))),
      ];
      const taken = Array.from({ length: Math.min(ROUND.taken, size - chosen.length) }, () => {
        const place = own.reduce((best, value, at) => (value < own[best]! ? at : best), 0);
        for (let at = 0; at < own.length; at++) own[at] = Math.max(own[at]!, cosines[place * own.length + at]!);
        own[place] = nearest[candidates[place]!] = Infinity;
        return candidates[place]!;
      });
      chosen.push(...taken);
      const columns = turned(some(Array.from({ length: ROUND.taken }, (_, at) => taken[at] ?? taken[0]!)));
      for (let first = 0; first < count; first += POOL.block) {
        const block = rows.data.subarray(first * width, (first + POOL.block) * width);
        const { data } = (
          await session.run({ rows: floatTensor(block, [block.length / width, width]), taken: columns })
        ).nearest as Matrix;
        for (let at = 0; at < data.length; at++) if (data[at]! > nearest[first + at]!) nearest[first + at] = data[at]!;
      }
      monitor.emit({ type: "progress", stage: "bank", done: chosen.length, total: size, unit: "patches" });
    }
    return chosen;
  } finally {
    await session.release();
  }
}
