import { FEATURES } from "../../backbones/backbone.js";
import { groupCopies } from "../../data/splits/stored-copies.js";
import { type ColumnSpec, IMAGE, type StoredExample } from "../../data/store/manifest.js";
import type { Store } from "../../data/store/store.js";
import { byteLengthOf, elementsOf, sizeOf } from "../../engine/graph/tensor.js";
import { SKETCH, Sketcher } from "../../engine/neighbours/sketches.js";
import { silent } from "../../events.js";
import { BlobReader } from "../../executors/blob.js";
import { type Context } from "../../executors/executor.js";
import { localThreads } from "../../executors/workers.js";
import { comparerOn } from "./copy-jobs.js";

// In fewer dimensions, unrelated rows often lie close by chance.
const LEAST_DIMENSION = 64;
const PIXEL_GRID = 8;
const SAMPLE_ROWS = 2000;

/** Gives `copyOf` to the examples of a draft that are near-copies, by content or by name. `earlier` are the same ones, as they were marked before. */
export async function markCopies(
  store: Store,
  earlier: StoredExample[] | undefined,
  { executor, monitor }: Context,
): Promise<void> {
  const { examples, manifest } = store;
  if (earlier) {
    for (const [at, { copyOf }] of earlier.entries()) if (copyOf) examples[at]!.copyOf = copyOf;
    return;
  }
  const column = telltaleColumn(manifest.columns, manifest.backbone !== null);
  if (!column) return;
  // Where workers fetch the images, no picture passes through Redis, not even a thumbnail.
  const local = executor.mayFetch?.(`${store.contents.root}/`) ? localThreads(undefined, silent(monitor)) : undefined;
  const comparer = comparerOn(executor, local);
  await groupCopies(
    store,
    (rows, members) => sketchesOf(store, column, rows, members),
    comparer,
    monitor.signal,
  ).finally(() => local?.close());
}

/** The embedding, the pixels, or a backbone's coarsest map. */
function telltaleColumn(columns: Record<string, ColumnSpec>, hasBackbone: boolean): string | undefined {
  const maps = Object.keys(columns).filter((name) => hasBackbone && columns[name]!.shape.length === 3);
  maps.sort((a, b) => columns[a]!.shape[1]! - columns[b]!.shape[1]!);
  return [FEATURES, IMAGE, ...maps].find((name) => name in columns);
}

function sketchesOf(store: Store, column: string, rows: number[], members: number): Int8Array | undefined {
  const spec = store.manifest.columns[column]!;
  const [first = 0, width = 0] = spec.shape;
  const cellOf = (at: number) => {
    if (column !== IMAGE) return Math.floor(at / (sizeOf(spec.shape) / first));
    const [y, x] = [Math.floor(at / 3 / width), Math.floor(at / 3) % width];
    return 3 * (PIXEL_GRID * Math.floor((PIXEL_GRID * y) / first) + Math.floor((PIXEL_GRID * x) / width)) + (at % 3);
  };
  const cells = Int32Array.from({ length: sizeOf(spec.shape) }, (_, at) => cellOf(at));
  const dimension = cells.at(-1)! + 1;
  if (dimension < LEAST_DIMENSION) return undefined;

  const [reader, blob] = [new BlobReader(), { pieces: store.pieces(column, rows), reused: false }];
  const bytes = new Uint8Array(byteLengthOf(spec));
  const values = elementsOf(spec.type, bytes) as Float32Array | Uint8Array;
  const pooled = new Float32Array(dimension);
  const read = (place: number) => {
    reader.readInto(blob, place * bytes.length, bytes);
    pooled.fill(0);
    for (let at = 0; at < cells.length; at++) pooled[cells[at]!]! += values[at]!;
    return pooled;
  };
  try {
    const count = Math.min(SAMPLE_ROWS, members, Math.ceil(2e7 / dimension));
    const sketcher = new Sketcher(Array.from({ length: count }, (_, place) => read(place).slice()));
    const sketches = new Int8Array(rows.length * SKETCH);
    // In the order of the files, which a disk reads fastest.
    for (const place of Uint32Array.from(rows.keys()).sort((a, b) => rows[a]! - rows[b]!))
      sketches.set(sketcher.sketch(read(place)), place * SKETCH);
    return sketches;
  } finally {
    reader.close();
  }
}
