// Heat maps for predictions, and their picture files.
import { drawHeatMap } from "../../data/images/draw-heat-map.js";
import { HEAT_PICTURE_ENDING } from "../../data/images/heat-picture.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { inOrder } from "../../executors/in-order.js";
import { type Parsed, text } from "../../options.js";
import type { Context, Inputs, PredictChoice, TrainedModel } from "../task.js";
import { type HeatMap, heatMapOn, whyNoHeatMap } from "./heat-map.js";
import { picturePaths, writePicture } from "./picture-files.js";
import { contentOf } from "./predict-images.js";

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

/** Adds the heat maps that the options ask for. `weightsOf` gives the weights on the logits that stand for a prediction, unless those have their maps. */
export async function explain<Prediction extends Explained>(
  predictions: Prediction[],
  weightsOf: ((prediction: Prediction) => number[]) | undefined,
  {
    model,
    inputs,
    options,
  }: { model: TrainedModel; inputs: Inputs; options: PredictChoice & Parsed<typeof explainOption> },
  { executor, monitor }: Context,
): Promise<void> {
  if (!options.heatMaps && options.explain === undefined) return;
  const message = weightsOf && (await whyNoHeatMap(model));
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
    if (weightsOf) prediction.heatMap = await heatMapOn(executor, model, image, weightsOf(prediction));
    if (!folder) return;
    prediction.heatMapFile = targets!.get(prediction.path)!;
    await writePicture(prediction.heatMapFile, await drawHeatMap(image, prediction.heatMap!, model.whiteLevel), folder);
  });
  try {
    for (let done = 1; !(await explained.next()).done; done++) {
      if (folder) monitor.emit({ type: "progress", stage: "explain", done, total: predictions.length, unit: "images" });
    }
  } finally {
    await reader.close();
  }
}
