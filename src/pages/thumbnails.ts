import { decodeImage, imageSize } from "../data/images/decode.js";
import { sharp } from "../data/images/sharp.js";
import { ImageReader } from "../data/layouts/image-reader.js";
import type { Size } from "../engine/graph/tensor.js";
import { usable } from "../io/machine.js";

// Huge photos on a slow disk must not hold up the end of a run.
const TIME_LIMIT_MS = 20_000;

/** The start of a list is what readers look at, and enlarge. */
const GALLERY = { leading: 12, large: 320, small: 160 };

/** Gives the examples of some galleries their thumbnails. */
export async function addThumbnails(
  lists: { path: string; thumbnail?: string | undefined }[][],
  root: string | null,
  whiteLevel?: number,
) {
  const parts = {
    large: lists.flatMap((list) => list.slice(0, GALLERY.leading)),
    small: lists.flatMap((list) => list.slice(GALLERY.leading)),
  };
  for (const size of ["large", "small"] as const) {
    const thumbnails = await thumbnailsOf(
      root,
      parts[size].map(({ path }) => path),
      GALLERY[size],
      whiteLevel,
    );
    for (const example of parts[size]) example.thumbnail = thumbnails.get(example.path);
  }
}

/** JPEG data URLs by path, at most `side` pixels each way. An image that cannot be read has none. */
export async function thumbnailsOf(
  root: string | null,
  paths: string[],
  side: number,
  whiteLevel?: number,
): Promise<Map<string, string>> {
  const thumbnails = new Map<string, string>();
  if (root === null || paths.length === 0) return thumbnails;
  const reader = new ImageReader(root);
  const waiting = new Set(paths).values();
  const deadline = performance.now() + TIME_LIMIT_MS;
  const work = async () => {
    for (const path of waiting) {
      if (performance.now() > deadline) return;
      const made = await reader
        .read(path)
        .then((file) => thumbnailOf(file, side, whiteLevel))
        .catch(() => undefined);
      if (made) thumbnails.set(path, made);
    }
  };
  await Promise.all(Array.from({ length: Math.min(4, usable().cores + 1) }, work));
  await reader.close();
  return thumbnails;
}

export async function thumbnailOf(file: Uint8Array, side: number, whiteLevel?: number): Promise<string> {
  const full = await imageSize(file);
  const shrunk = (length: number) => Math.ceil(length * Math.min(1, side / Math.max(full.width, full.height)));
  const size = { width: shrunk(full.width), height: shrunk(full.height) };
  return pictureUrl(await decodeImage(file, size, whiteLevel), size);
}

/** Interleaved RGB pixels as a JPEG data URL. */
export async function pictureUrl(pixels: Uint8Array, size: Size): Promise<string> {
  // A small picture is shown enlarged, and so are its flaws.
  const quality = size.width * size.height <= 96 * 96 ? { quality: 92, chromaSubsampling: "4:4:4" } : { quality: 78 };
  const jpeg = await sharp(pixels, { raw: { ...size, channels: 3 } })
    .jpeg(quality)
    .toBuffer();
  return `data:image/jpeg;base64,${jpeg.toString("base64")}`;
}
