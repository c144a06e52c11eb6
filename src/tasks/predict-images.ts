import { resolve } from "node:path";
import type { Skipped } from "../datasets/dataset.js";
import { ImageReader } from "../datasets/image-reader.js";
import { listFiles } from "../datasets/list-files.js";
import { InputError } from "../errors.js";
import { elementsOf, type Tensor } from "../graph/tensor.js";
import { inferenceSession } from "../networks/model.js";
import { buildNetwork } from "../networks/registry.js";
import { someOf } from "../wording.js";
import { embedImages, readImages } from "./embed-images.js";
import { nothingReadable, noticeSkipped, skipOrStop } from "./store-images.js";
import type { BackboneFile, Context, TrainedModel } from "./task.js";

export function backboneOf({ backbone, folder }: TrainedModel): BackboneFile {
  if (backbone) return backbone;
  throw new InputError(
    `${folder} was trained on imported embeddings, so it cannot read images. Import the new embeddings and evaluate that store, or export the model.`,
  );
}

/** Runs a finished model on image files and folders. Each result is a batch of one. */
export async function* predictImages(
  model: TrainedModel,
  inputs: string[],
  { strict }: { strict: boolean },
  { executor, monitor }: Context,
): AsyncGenerator<{ path: string; predictions: Record<string, Tensor> }> {
  const backbone = backboneOf(model);
  const files = (await listFiles(inputs, monitor)).map((given) => ({ given, path: resolve(given) }));
  const network = buildNetwork(model.network);
  const session = await inferenceSession(network, model.tensors);
  const reader = new ImageReader(process.cwd());
  const skipped: Skipped[] = [];
  try {
    let done = 0;
    for await (const { item, row, failure } of embedImages(readImages(files, reader), backbone, executor)) {
      monitor.emit({ type: "progress", stage: "predict", done: ++done, total: files.length, unit: "images" });
      if (!row) {
        skipOrStop(skipped, { path: item.given, reason: failure! }, strict);
        continue;
      }
      const feeds = Object.entries(network.inputs).map(([name, { type, shape }]): [string, Tensor] => [
        name,
        { type, shape: [1, ...shape], data: elementsOf(type, row[name]!) },
      ]);
      yield { path: item.given, predictions: await session.run(Object.fromEntries(feeds)) };
    }
  } finally {
    await Promise.all([reader.close(), session.release()]);
  }
  if (skipped.length === files.length) throw nothingReadable(someOf(inputs), skipped);
  noticeSkipped(skipped, monitor);
}
