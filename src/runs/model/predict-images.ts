import { resolve } from "node:path";
import type { Skipped } from "../../data/dataset.js";
import { listFiles } from "../../data/folders/list-files.js";
import { FULL_WHITE } from "../../data/images/decode.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { IMAGE } from "../../data/store/manifest.js";
import { elementsOf, type Tensor } from "../../engine/graph/tensor.js";
import { inferenceSession } from "../../engine/model.js";
import { InputError } from "../../errors.js";
import type { Context } from "../../executors/executor.js";
import { someOf } from "../../wording.js";
import { chooseWhiteLevel } from "../featurizing/choose-white.js";
import { embedImages, readImages, type Encoding } from "../featurizing/embed-images.js";
import { nothingReadable, noticeSkipped, skipOrStop } from "../featurizing/store-images.js";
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

/** Runs a finished model on image files and folders. Each result is a batch of one. */
export async function* predictImages(
  model: TrainedModel,
  inputs: string[],
  { strict }: { strict: boolean },
  { executor, monitor }: Context,
): AsyncGenerator<{ path: string; predictions: Record<string, Tensor> }> {
  const encoding = encodingOf(model);
  const files = (await listFiles(inputs, monitor)).map((given) => ({ given, path: resolve(given) }));
  const { network } = model;
  const session = await inferenceSession(network, model.tensors);
  const reader = new ImageReader(process.cwd());
  const skipped: Skipped[] = [];
  try {
    await chooseWhiteLevel(files, reader, model.whiteLevel ?? FULL_WHITE, monitor);
    let done = 0;
    for await (const { item, row, failure } of embedImages(readImages(files, reader), encoding, executor)) {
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
