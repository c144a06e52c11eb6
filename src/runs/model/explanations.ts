// Heat maps for predictions, for picture files and for a report.
import { decodeImage, imageSize } from "../../data/images/decode.js";
import { HEAT_PICTURE_ENDING, HEAT_PICTURE_MARK } from "../../data/images/heat-picture.js";
import { sharp } from "../../data/images/sharp.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { messageOf } from "../../errors.js";
import { inOrder } from "../../executors/in-order.js";
import { text, type Parsed } from "../../options.js";
import { ClassActivation } from "./class-activation.js";
import { decodingOf, graphForHeatMaps, heatMapOf, heatMapOn, whyNoHeatMap, type HeatMap } from "./heat-map.js";
import { picturePaths, writePicture } from "./picture-files.js";
import { contentOf } from "./predict-images.js";
import type { Context, Inputs, PredictChoice, TrainedModel } from "../task.js";
import { heatPixels, SATURATION } from "../../data/images/heat-colours.js";

const PICTURE_SIDE = 448;
// A heavy backbone must not hold up the end of a run.
const REPORT_TIME_LIMIT_MS = 10_000;

export const explainOption = {
  explain: text("dir").optional().describe("write a heat map of each image here: the parts that spoke for its label"),
};

export interface Explained {
  path: string;
  /** Only where it was asked for, and the model has heat maps. */
  heatMap?: HeatMap;
  /** The picture of it that `explain` wrote. */
  heatMapFile?: string;
  /** In its place, why the model has none. */
  noHeatMap?: string;
}

/** Adds the heat maps that the options ask for. `weightsOf` gives the weights on the logits that stand for a prediction. */
export async function explain<Prediction extends Explained>(
  predictions: Prediction[],
  weightsOf: (prediction: Prediction) => number[],
  {
    model,
    inputs,
    options,
  }: { model: TrainedModel; inputs: Inputs; options: PredictChoice & Parsed<typeof explainOption> },
  { executor, monitor }: Context,
): Promise<void> {
  if (!options.heatMaps && options.explain === undefined) return;
  const message = await whyNoHeatMap(model);
  if (message) {
    for (const prediction of predictions) prediction.noHeatMap = message;
    return monitor.emit({ type: "notice", code: "no-heat-map", message });
  }
  const folder =
    options.explain === undefined
      ? undefined
      : { path: options.explain, ending: HEAT_PICTURE_ENDING, flag: "--explain" };
  const targets =
    folder &&
    picturePaths(
      predictions.map(({ path }) => path),
      folder,
    );
  const reader = new ImageReader(process.cwd());
  const explained = inOrder(executor, predictions, async (prediction) => {
    const image = await contentOf(Array.isArray(inputs) ? prediction : inputs, reader);
    prediction.heatMap = await heatMapOn(executor, model, image, weightsOf(prediction));
    if (!folder) return;
    prediction.heatMapFile = targets!.get(prediction.path)!;
    await writePicture(prediction.heatMapFile, await pictureOf(image, prediction.heatMap, model), folder);
  });
  try {
    for (let done = 1; !(await explained.next()).done; done++) {
      if (folder) monitor.emit({ type: "progress", stage: "explain", done, total: predictions.length, unit: "images" });
    }
  } finally {
    await reader.close();
  }
}

async function pictureOf(image: Uint8Array, heatMap: HeatMap, { whiteLevel }: TrainedModel): Promise<Uint8Array> {
  const full = await imageSize(image);
  const scaled = (length: number) => Math.ceil((length * PICTURE_SIDE) / Math.max(full.width, full.height));
  const size = { width: scaled(full.width), height: scaled(full.height) };
  const cells = { raw: { width: heatMap[0]!.length, height: heatMap.length, channels: 4 } } as const;
  const input = await sharp(heatPixels(heatMap), cells)
    .resize({ ...size, fit: "fill" })
    .raw()
    .toBuffer();
  const raw = { ...size, channels: 3 } as const;
  const pale = await sharp(await decodeImage(image, size, whiteLevel), { raw })
    .modulate({ saturation: SATURATION })
    .toBuffer();
  return sharp(pale, { raw })
    .composite([{ input, raw: { ...size, channels: 4 } }])
    .withExif({ IFD0: { Software: HEAT_PICTURE_MARK } })
    .png()
    .toBuffer();
}

/** Gives a report's images their heat maps, in order, until time is up. Resolves with why there are none, if so. */
export async function addHeatMaps<Image extends { path: string; heatMap?: HeatMap | undefined }>(
  images: Image[],
  weightsOf: (image: Image) => number[],
  model: TrainedModel,
  root: string,
): Promise<string | undefined> {
  if (images.length === 0) return undefined;
  const backbone = await graphForHeatMaps(model);
  if (typeof backbone === "string") return backbone;
  const [reader, deadline] = [new ImageReader(root), performance.now() + REPORT_TIME_LIMIT_MS];
  // A report without heat maps is better than a run that fails at its very end.
  const activation = await ClassActivation.create(model.network, model.tensors, backbone).catch(messageOf);
  if (typeof activation === "string") return `Heat maps could not be made: ${activation}`;
  for (const image of images) {
    if (performance.now() > deadline) break;
    image.heatMap = await reader
      .read(image.path)
      .then((bytes) => heatMapOf(activation, bytes, decodingOf(model), weightsOf(image)))
      .catch(() => undefined);
  }
  await Promise.all([reader.close(), activation.release()]);
  return undefined;
}
