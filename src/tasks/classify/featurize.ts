import type { BackboneInfo } from "../../backbones/backbone.js";
import { loadBackbone } from "../../backbones/load.js";
import { listImages } from "../../datasets/list-images.js";
import { sizeOf } from "../../graph/tensor.js";
import type { ColumnSpec, RowKind } from "../../store/manifest.js";
import { refuseForeignOptions } from "../foreign-options.js";
import { backboneOf } from "../predict-images.js";
import { beginWithBackbone, type BackboneChoice } from "../store-backbone.js";
import { storeImages } from "../store-images.js";
import { sortedLabels } from "../stored-examples.js";
import type { Task } from "../task.js";
import { holdsPixels, pixelBackbone } from "./cnn-setup.js";

function kindOf(backbone: BackboneInfo): RowKind {
  const columns = Object.entries(backbone.outputs).map(([name, shape]): [string, ColumnSpec] => [
    name,
    { type: holdsPixels(backbone) ? "uint8" : "float32", shape },
  ]);
  return { task: "classify", backbone, columns: Object.fromEntries(columns) };
}

export const featurize: Task["featurize"] = async (input, writer, options, context, model) => {
  const { monitor } = context;
  const keepsPixels = holdsPixels(writer.previous?.backbone) && !options.force && options.backbone === undefined;
  const network = options.network ?? (keepsPixels ? "cnn" : "head");
  refuseForeignOptions(`--network ${network}`, options);
  const listing = await listImages(input, options, monitor);
  const choice: BackboneChoice = {
    fixed: model && backboneOf(model),
    mayKeep: (info) => holdsPixels(info) === (network === "cnn"),
    load: async () => (network === "cnn" ? pixelBackbone(options.imageSize) : loadBackbone(options, monitor)),
    kindOf,
  };
  const backbone = await beginWithBackbone(writer, choice, options, monitor);
  const { examples, skipped, computed } = await storeImages(
    listing,
    { writer, backbone, strict: options.strict },
    context,
  );

  const classes = sortedLabels(examples);
  const splitDefaults = { validation: options.validation, test: options.test };
  await writer.finish({ root: listing.root, classes, skipped, splitDefaults }, examples);
  const { name, outputs } = backbone.info;
  const dimension = sizeOf(Object.values(outputs)[0]!);
  return {
    images: examples.length,
    computed,
    reused: examples.length - computed,
    skipped,
    classes,
    dimension,
    backbone: name,
  };
};
