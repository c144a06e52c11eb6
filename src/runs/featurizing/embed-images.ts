import { stat } from "node:fs/promises";
import type { Backbone, BackboneFile } from "../../backbones/backbone.js";
import type { ReadImage } from "../../data/layouts/read-images.js";
import { type Version } from "../../data/sources/s3.js";
import { keyOfImage } from "../../data/store/stamps.js";
import type { Row } from "../../data/store/store-writer.js";
import { sizeOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { fileBlob, memoryBlob } from "../../executors/blob.js";
import type { Executor } from "../../executors/executor.js";
import { type Job } from "../../executors/executor.js";
import { inOrder } from "../../executors/in-order.js";
import type { View } from "./embed-job.js";
import { type EmbedJob, embedReplySchema, fetchedReplySchema } from "./embed-job.js";

/** How an image becomes a row: it is resized, and then put through the backbone, or else kept as pixels. */
export interface Encoding {
  width: number;
  height: number;
  backbone?: Backbone | BackboneFile | undefined;
  whiteLevel?: number | undefined;
}

/** An image on its way through a backbone. Without `bytes` it passes by untouched; with `failure` it is unreadable. */
export interface Passing<Item> extends ReadImage<Item> {
  row?: Row | undefined;
  view?: View | undefined;
  /** In place of `bytes`: what a worker may fetch for itself. `read` is for when none does. */
  object?: (Version & { path: string; read(): Promise<Omit<ReadImage<unknown>, "item">> }) | undefined;
  /** The hash of that object, once it has been read. */
  key?: string | undefined;
}

export type Embedded = Pick<Passing<unknown>, "row" | "failure">;

type Images<Item> = Iterable<Passing<Item>> | AsyncIterable<Passing<Item>>;

const TITLE = "featurize images";
// A job should take about a tenth of a second, and hold a few megabytes each way.
const JOB = { pixels: 32 * 224 * 224, images: 256, bytes: 4 * 2 ** 20, fileBytes: 2 * 2 ** 20, passing: 1024 };

/**
 * The one path from encoded images to features, for training and for prediction. Results keep the images' order.
 * Their `count` lets a queue show its backlog.
 */
export async function* embedImages<Item>(images: Images<Item>, encoding: Encoding, executor: Executor, count = 0) {
  const { width, height, backbone, whiteLevel } = encoding;
  const fingerprint = backbone?.info.fingerprint;
  const model = backbone && { backbone: await blobOf(backbone) };

  const { framing, decodesQuickly } = backbone?.info ?? {};
  const run = (examples: number, params: Pick<EmbedJob, "lengths" | "views" | "fetched">, own: Partial<Job>) =>
    executor.run({
      ...{ kind: "embed", title: TITLE, examples, fetches: own.fetches },
      params: { fingerprint, width, height, whiteLevel, framing, decodesQuickly, ...params } satisfies EmbedJob,
      inputs: { ...model, ...own.inputs },
    });

  async function embedObjects(some: Passing<Item>[]) {
    const fetches = some.map(({ object }, at) => ({ name: `${at}`, path: object!.path, etag: object!.etag }));
    const { value, outputs } = await run(some.length, { lengths: [], fetched: some.length }, { fetches });
    const { keys, failures } = fetchedReplySchema.parse(value);
    giveRows(
      some.filter((_, at) => keys[at]),
      failures,
      outputs,
    );
    const finish = async (image: Passing<Item>, at: number) => {
      if (!keys[at]) Object.assign(image, await image.object!.read());
      image.key = keys[at] ?? (image.bytes && keyOfImage(image.bytes));
    };
    await Promise.all(some.map(finish));
  }

  async function embedBytes(some: Passing<Item>[]) {
    const files = some.map(({ bytes, view }, at) =>
      view && bytes === some[at - 1]?.bytes ? new Uint8Array(0) : bytes!,
    );
    const views = some.some(({ view }) => view) ? some.map(({ view }) => view ?? null) : undefined;
    // A view into a larger buffer would take all of that to the thread.
    const isAlone = files.length === 1 && files[0]!.length === files[0]!.buffer.byteLength;
    const inputs = { images: memoryBlob(isAlone ? files[0]! : Buffer.concat(files)) };
    const { value, outputs } = await run(
      some.length,
      { lengths: files.map(({ length }) => length), views },
      { inputs },
    );
    giveRows(some, embedReplySchema.parse(value), outputs);
  }

  let [passed, jobs] = [0, 0];
  const results = inOrder(executor, jobBatches(images, encoding), async (batch) => {
    passed += batch.length;
    jobs += Number(batch.some(({ bytes, object }) => bytes ?? object));
    // Which images are new shows only as they are read, so the rest are taken to be like those so far.
    executor.expect?.(TITLE, Math.ceil((jobs / passed) * Math.max(0, count - passed)));
    const objects = batch.filter(({ object }) => object);
    if (objects.length > 0) await embedObjects(objects);
    const sent = batch.filter(({ bytes }) => bytes);
    if (sent.length > 0) await embedBytes(sent);
    return batch;
  });
  for await (const batch of results) yield* batch;
}

export async function blobOf(backbone: Backbone | BackboneFile) {
  if ("model" in backbone) return memoryBlob(backbone.model, { reused: true });
  const { path } = backbone;
  const file = await stat(path).catch(() => {
    throw new InputError(`The backbone ${path} is missing. Copy the whole folder, or make it again.`);
  });
  return fileBlob(path, file.size);
}

function giveRows(images: Passing<unknown>[], failures: (string | null)[], outputs: Record<string, Uint8Array>): void {
  const rows = failures.filter((failure) => failure === null).length;
  let row = 0;
  images.forEach((image, index) => {
    image.bytes = undefined;
    if (failures[index] === null) image.row = rowAt(outputs, row++, rows);
    else image.failure = failures[index];
  });
}

function rowAt(outputs: Record<string, Uint8Array>, row: number, rows: number): Row {
  const parts = Object.entries(outputs).map(([name, bytes]) => {
    const width = bytes.length / rows;
    return [name, bytes.subarray(row * width, (row + 1) * width)] as const;
  });
  return Object.fromEntries(parts);
}

async function* jobBatches<Item>(images: Images<Item>, { width, height, backbone }: Encoding) {
  const rowBytes = Object.values(backbone?.info.outputs ?? [[width, height]]).reduce(
    (bytes, shape) => bytes + 4 * sizeOf(shape),
    0,
  );
  const most = Math.min(JOB.images, JOB.pixels / (width * height), JOB.bytes / rowBytes);
  let batch: Passing<Item>[] = [];
  let [count, bytes] = [0, 0];
  for await (const image of images) {
    // An image's views stay in its job, where it is decoded once.
    if (!image.view && (count >= most || bytes >= JOB.fileBytes || batch.length >= JOB.passing)) {
      yield batch;
      [batch, count, bytes] = [[], 0, 0];
    }
    batch.push(image);
    count += image.bytes || image.object ? 1 : 0;
    bytes += image.view ? 0 : (image.bytes?.length ?? image.object?.size ?? 0);
  }
  if (batch.length > 0) yield batch;
}
