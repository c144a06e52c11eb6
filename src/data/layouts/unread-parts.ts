import { emitNotices, type Monitor } from "../../events.js";
import { counted, noticesOf } from "../../wording.js";
import { tiffLayout, usualBands } from "../images/codecs/bands.js";
import { tagsOf } from "../images/decode.js";
import { evenSample } from "../sample.js";
import type { ImageReader } from "./image-reader.js";
import { readImages } from "./read-images.js";

const SAMPLES = 32;

/** Says so where a sample of the images has bands that nobody chose among, or further pages. */
export async function noticeUnreadParts(
  images: readonly { path: string }[],
  reader: ImageReader,
  chosen: number[] | undefined,
  monitor: Monitor,
) {
  const said: Record<string, string> = {};
  const sample = evenSample(
    images.filter(({ path }) => /\.(tiff?|gif|webp)$/i.test(path)),
    SAMPLES,
  );
  for await (const { item, bytes } of readImages(sample, reader)) {
    if (!bytes) continue;
    const [layout, { pages }] = [tiffLayout(bytes), await tagsOf(bytes)];
    if (layout?.hasDataBands && !chosen && layout.bands > usualBands(layout).length)
      said["unread-bands"] ??=
        `Images such as ${item.path} have ${counted(layout.bands, "band")}, and only ${layout.bands >= 3 ? "bands 1, 2 and 3 are read, as red, green and blue" : "band 1 is read"}. To train on others, give one or three with --bands, as in --bands ${layout.bands >= 3 ? "4,3,2" : "2"}.`;
    if (pages > 1)
      said["unread-pages"] ??=
        `Images such as ${item.path} have ${counted(pages, "page or frame", "pages or frames")}, and only the first is read. Save each as a file to use them all.`;
  }
  emitNotices(monitor, noticesOf(said));
}
