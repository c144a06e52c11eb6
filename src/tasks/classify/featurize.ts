import { backboneOptions, candidateOptions } from "../../backbones/options.js";
import { listImages } from "../../data/layouts/list-images.js";
import { sortedLabels } from "../../data/splits/stored-splits.js";
import { omit, refuseUnread } from "../../options.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import { encodingOf } from "../../runs/model/predict-images.js";
import type { Featurizing } from "../../runs/task.js";
import { tuningOptions } from "../../runs/tuning/options.js";
import { pixelSize } from "./networks/cnn-setup.js";
import type { FeatureOptions } from "./options.js";

/** Pixels and a backbone's features have no option in common. */
export function inherit(earlier: FeatureOptions, given: FeatureOptions): FeatureOptions {
  const network = given.network ?? ((given.backbone ?? given.backbones) === undefined ? earlier.network : "head");
  const isSame = (network ?? "head") === (earlier.network ?? "head");
  return isSame ? earlier : omit({ ...backboneOptions, ...candidateOptions, ...tuningOptions, network }, earlier);
}

export async function featurize(input: string, options: FeatureOptions, job: Featurizing) {
  const { monitor, evaluation } = job;
  const isCnn = options.network === "cnn";
  if (isCnn)
    refuseUnread(
      omit({ imageSize: true }, { ...candidateOptions, ...backboneOptions, fineTune: true, views: true }),
      options,
      "--network cnn",
      "a backbone",
    );
  const fixed = evaluation ? encodingOf(evaluation.model) : isCnn && pixelSize(options.imageSize);
  const listing = await listImages(
    input,
    {
      ...options,
      mayLackLabels: job.mayLackLabels,
      knownLabels: evaluation?.model.labels,
      trainedColumn: evaluation?.labelColumn,
      labelsEach: job.isTaskNamed ? "one, as asked" : "one",
    },
    monitor,
  );
  if (listing.images.every(({ label }) => label === "")) {
    const message = `The images in ${input} have no labels, so their store serves "headstart similar", and no training. For that, put each class in its own subfolder, or give --labels.`;
    monitor.emit({ type: "notice", code: "no-labels", message });
  }
  const maker = fixed ? (evaluation?.model.backbone ?? fixed) : await job.backbone.embedding(listing, job);
  const stored = await storeImages(listing, maker, job);
  return { ...stored, classes: sortedLabels(stored.examples).filter(Boolean), details: undefined };
}
