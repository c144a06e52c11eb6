import { inspectImages, type Inspection } from "../datasets/inspect.js";
import { begin, type Options } from "./controls.js";

export type InspectOptions = Options<"inspect">;

/** Looks at a data set before any training: counts, sizes, outliers, duplicates and unreadable files. */
export async function inspect(images: string, given: InspectOptions = {}): Promise<Inspection> {
  const { options, monitor } = begin("inspect", given);
  return inspectImages(images, options, monitor);
}
