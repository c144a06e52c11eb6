import { stat } from "node:fs/promises";
import type { Backbone, BackboneFile } from "../../backbones/backbone.js";
import type { ReadImage } from "../../data/layouts/read-images.js";
import type { Row } from "../../data/store/store-writer.js";
import { sizeOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { fileBlob, memoryBlob } from "../../executors/blob.js";
import type { Executor } from "../../executors/executor.js";
import { inOrder } from "../../executors/in-order.js";
import type { View } from "./embed-job.js";
import { type EmbedJob, embedReplySchema } from "./embed-job.js";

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

  let [passed, jobs] = [0, 0];
  const results = inOrder(executor, jobBatches(images, encoding), async (batch) => {
    const sent = batch.filter(({ bytes }) => bytes);
    passed += batch.length;
    jobs += Math.min(1, sent.length);
    // Which images are new shows only as they are read, so the rest are taken to be like those so far.
    executor.expect?.(TITLE, Math.ceil((jobs / passed) * Math.max(0, count - passed)));
    if (sent.length === 0) return batch;
    const files = sent.map(({ bytes, view }, at) =>
      view && bytes === sent[at - 1]?.bytes ? new Uint8Array(0) : bytes!,
    );
    const params: EmbedJob = {
      fingerprint,
      width,
      height,
      whiteLevel,
      framing: backbone?.info.framing,
      decodesQuickly: backbone?.info.decodesQuickly,
      lengths: files.map(({ length }) => length),
      views: sent.some(({ view }) => view) ? sent.map(({ view }) => view ?? null) : undefined,
    };
    // A view into a larger buffer would take all of that to the thread.
    const isAlone = files.length === 1 && files[0]!.length === files[0]!.buffer.byteLength;
    const inputs = { ...model, images: memoryBlob(isAlone ? files[0]! : Buffer.concat(files)) };
    const { value, outputs } = await executor.run({
      kind: "embed",
      title: TITLE,
      params,
      inputs,
      examples: sent.length,
    });
    const failures = embedReplySchema.parse(value);
    const rows = failures.filter((failure) => failure === null).length;
    let row = 0;
    sent.forEach((image, index) => {
      image.bytes = undefined;
      if (failures[index] === null) image.row = rowAt(outputs, row++, rows);
      else image.failure = failures[index];
    });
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
    count += image.bytes ? 1 : 0;
    bytes += image.view ? 0 : (image.bytes?.length ?? 0);
  }
  if (batch.length > 0) yield batch;
}
