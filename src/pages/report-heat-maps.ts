import { ImageReader } from "../data/layouts/image-reader.js";
import { messageOf } from "../errors.js";
import { ClassActivation } from "../runs/model/class-activation.js";
import { decodingOf, graphForHeatMaps, heatMapOf, type HeatMap } from "../runs/model/heat-map.js";
import type { TrainedModel } from "../runs/task.js";

// A heavy backbone must not hold up the end of a run.
const REPORT_TIME_LIMIT_MS = 10_000;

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
