import { begin, type Options } from "../command.js";
import { inspectImages, type Inspection } from "../data/inspection/inspect.js";
import { labelOptions } from "../data/options.js";
import { inspectionPage } from "../pages/inspection-page.js";
import { pageOptions, reservePage } from "../pages/page-output.js";

export const INSPECT_OPTIONS = { ...labelOptions, ...pageOptions };

export type InspectOptions = Options<typeof INSPECT_OPTIONS>;

/**
 * Looks at a data set before any training: counts, sizes, outliers, duplicates and unreadable files.
 *
 * @example
 * ```ts
 * const { classes, duplicates } = await inspect("photos", { out: "inspection.html" });
 * ```
 */
export async function inspect(images: string, given: InspectOptions = {}): Promise<Inspection> {
  const { options, monitor } = begin("inspect", INSPECT_OPTIONS, given, [images]);
  const writePage = await reservePage(options);
  const inspection = await inspectImages(images, options, monitor);
  await writePage?.(await inspectionPage(inspection));
  return inspection;
}
