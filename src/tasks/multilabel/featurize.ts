import { listImages } from "../../data/layouts/list-images.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import type { Featurizing, Parsed } from "../../runs/task.js";
import type { options as own, Thresholds } from "./options.js";

export const labelsAmong = (examples: readonly { labels?: string[] | undefined }[]) =>
  [...new Set(examples.flatMap(({ labels }) => labels ?? []))].sort();

export async function featurize(input: string, options: Parsed<typeof own.featurize>, job: Featurizing<Thresholds>) {
  const { monitor, evaluation } = job;
  const listing = await listImages(
    input,
    {
      ...options,
      labelsEach: "several",
      trainedColumn: evaluation?.labelColumn,
      knownLabels: evaluation?.model.labels,
    },
    monitor,
  );
  const counts = new Map<string, number>();
  for (const image of listing.images) {
    image.labels = [...new Set(image.labels ?? [image.label])].sort();
    for (const label of image.labels) counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  // Splits are balanced by each image's rarest label, which is the likeliest to miss one.
  for (const image of listing.images)
    image.label = image.labels!.toSorted((a, b) => counts.get(a)! - counts.get(b)!)[0] ?? "";
  const backbone = await job.backbone.embedding(listing, job);
  const stored = await storeImages({ ...listing, classes: labelsAmong(listing.images) }, backbone, job);
  return { ...stored, classes: labelsAmong(stored.examples), details: undefined };
}
