import { inspectImages, type Inspection } from "../datasets/inspect.js";
import { inspectionPage } from "../report/inspection-page.js";
import { begin, type Options } from "./controls.js";
import { reservePage } from "./page-output.js";

export type InspectOptions = Options<"inspect">;

/** Looks at a data set before any training: counts, sizes, outliers, duplicates and unreadable files. */
export async function inspect(images: string, given: InspectOptions = {}): Promise<Inspection> {
  const { options, monitor } = begin("inspect", given);
  const writePage = await reservePage(options);
  const inspection = await inspectImages(images, options, monitor);
  await writePage?.(await inspectionPage(inspection));
  return inspection;
}
