import { FEATURES } from "../../backbones/backbone.js";
import type { Skipped } from "../../data/dataset.js";
import { listFiles } from "../../data/folders/list-files.js";
import { FULL_WHITE, UnreadableImageError } from "../../data/images/decode.js";
import { plainFile } from "../../data/images/quick/plain-file.js";
import { chooseWhiteLevel } from "../../data/layouts/choose-white.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { readImages } from "../../data/layouts/read-images.js";
import { noticeUnreadParts } from "../../data/layouts/unread-parts.js";
import { buckets } from "../../data/sources/bucket.js";
import { IMAGE } from "../../data/store/manifest.js";
import type { Row } from "../../data/store/store-writer.js";
import { elementsOf, type Tensor } from "../../engine/graph/tensor.js";
import { inferenceSession } from "../../engine/model.js";
import type { Network } from "../../engine/network.js";
import { InputError, messageOf } from "../../errors.js";
import { floatsOf } from "../../io/bytes.js";
import { isInBucket } from "../../io/paths.js";
import { someOf } from "../../wording.js";
import { embedImages, type Encoding } from "../featurizing/embed-images.js";
import { nothingReadable, noticeSkipped, skipOrStop } from "../featurizing/store-images.js";
import type { Context, Inputs, OneFile, Predicting } from "../task.js";
import type { TrainedModel } from "./trained-model.js";

/** How a model's images become its input. */
export function encodingOf({ backbone, network, folder, whiteLevel }: TrainedModel): Encoding {
  if (backbone) return { width: backbone.info.width, height: backbone.info.height, backbone, whiteLevel };
  const [height, width] = network.inputs[IMAGE]?.shape ?? [];
  if (height && width) return { width, height, whiteLevel };
  throw new InputError(
    `${folder} was trained on imported embeddings, so it cannot read images. Import the new embeddings and evaluate that store, or export the model.`,
  );
}

/** A row that went into a model and what came out, each as a batch of one. */
export interface PredictedImage extends OneFile {
  row: Record<string, Tensor>;
  predictions: Record<string, Tensor>;
}

/** Runs a finished model on images. Of files and folders, those that cannot be read are skipped unless it is `strict`. */
export async function* predictImages(
  model: TrainedModel,
  inputs: Inputs,
  { strict }: { strict: boolean },
  context: Predicting,
): AsyncGenerator<PredictedImage> {
  const { network, tensors } = model;
  const session = await context.session("network", () => inferenceSession(network, tensors));
  const reader = new ImageReader(process.cwd());
  const rows = Array.isArray(inputs)
    ? rowsOfListed(encodingOf(model), inputs, strict, reader, context)
    : rowOfOne(model, inputs, reader, context);
  try {
    for await (const [file, bytes] of rows) {
      const row = batchOf(network, bytes);
      yield { ...file, row, predictions: await session.run(row) };
    }
  } finally {
    await reader.close();
  }
}

const scalingOf = ({ whiteLevel = FULL_WHITE, backbone }: Pick<Encoding, "whiteLevel" | "backbone">) => ({
  whiteLevel,
  bands: backbone?.info.framing?.bands,
});

/** Each readable image of the files and folders, with its row. */
export async function* rowsOfListed(
  encoding: Encoding,
  inputs: string[],
  strict: boolean,
  reader: ImageReader,
  { executor, monitor }: Context,
): AsyncGenerator<[OneFile, Row]> {
  const files = (await listFiles(inputs, monitor)).map((path) => ({ path }));
  await chooseWhiteLevel(files, reader, scalingOf(encoding), monitor);
  await noticeUnreadParts(files, reader, scalingOf(encoding).bands, monitor);
  const skipped: Skipped[] = [];
  let done = 0;
  for await (const { item, row, failure } of embedImages(readImages(files, reader), encoding, executor)) {
    monitor.emit({ type: "progress", stage: "predict", done: ++done, total: files.length, unit: "images" });
    if (row) yield [item, row];
    else skipOrStop(skipped, { path: item.path, reason: failure! }, strict);
  }
  if (skipped.length === files.length) throw nothingReadable(someOf(inputs), skipped);
  noticeSkipped(skipped, monitor);
}

async function* rowOfOne(
  model: TrainedModel,
  item: OneFile,
  reader: ImageReader,
  context: Predicting,
): AsyncGenerator<[OneFile, Row]> {
  const bytes = await contentOf(item, reader);
  // Looking for 16-bit values would cost an ordinary image a good part of its time.
  if (!plainFile(bytes)) {
    await chooseWhiteLevel([item], { read: () => Promise.resolve(bytes) }, scalingOf(model), context.monitor);
  }
  const { row, failure } = await context.embed(bytes);
  if (!row) throw unreadable(item, failure!);
  yield [item, row];
}

/** The backbone's embedding of one image. */
export async function embeddingOfOne(model: TrainedModel, item: OneFile, context: Predicting): Promise<Float32Array> {
  if (!model.backbone?.info.outputs[FEATURES])
    throw new InputError(
      `The model in ${model.folder} has no embedding of a whole image. A classifier on a backbone has one.`,
    );
  const reader = new ImageReader(process.cwd());
  const [, row] = (
    await rowOfOne(model, item, reader, context)
      .next()
      .finally(() => reader.close())
  ).value as [OneFile, Row];
  return floatsOf(row[FEATURES]!).slice();
}

export function unreadable({ path }: OneFile, reason: string): UnreadableImageError {
  return new UnreadableImageError(`Cannot read ${path || "the image"}: ${reason}.`);
}

export async function contentOf({ path, bytes }: OneFile, reader: ImageReader): Promise<Uint8Array> {
  if (bytes) return bytes;
  return (isInBucket(path) ? buckets.readAnew(path) : reader.read(path)).catch((error: unknown) =>
    Promise.reject(unreadable({ path }, messageOf(error))),
  );
}

function batchOf(network: Network, row: Row): Record<string, Tensor> {
  const columns = Object.entries(network.inputs).map(
    ([name, { type, shape }]) => [name, { type, shape: [1, ...shape], data: elementsOf(type, row[name]!) }] as const,
  );
  return Object.fromEntries(columns);
}
