// What can be told of an image without looking at its subject, at a small cost.
import type { Size } from "../../engine/graph/tensor.js";
import { resolve } from "../../io/paths.js";
import { decodeImage, imageSize, UnreadableImageError } from "../images/decode.js";
import { readImageFile, startOf } from "../images/image-file.js";
import { type ImageFormat, requireFormat } from "../images/image-format.js";
import { canDecodeQuickly, decodeQuickly } from "../images/quick/decode-quickly.js";
import { plainFile } from "../images/quick/plain-file.js";
import { sharp } from "../images/sharp.js";
import { unlessUnreadable } from "../images/unreadable-image.js";

const QUICK_PIXELS = 1e6;
const HEADER_BYTES = 2 ** 17;
// JPEG leaves a few levels of colour in a grey picture, and a caption may tint a few pixels.
const GREY = { levels: 8, share: 0.99 };

export interface Header extends Size {
  format: ImageFormat;
  /** Whether the file has no colour channels. */
  isStoredGrey: boolean;
}

/** Undefined for a file that cannot be read. Only its start is read, where that is enough. */
export async function headerOf(root: string, path: string): Promise<Header | undefined> {
  const file = resolve(root, path);
  const start = await startOf(file, HEADER_BYTES);
  if (!start) return undefined;
  return (
    (await headerIn(start).catch(unlessUnreadable)) ??
    (start.length < HEADER_BYTES ? undefined : readImageFile(file).then(headerIn).catch(unlessUnreadable))
  );
}

async function headerIn(bytes: Uint8Array): Promise<Header> {
  const format = requireFormat(bytes);
  if (format === "bmp" || format === "pnm")
    return { format, ...(await imageSize(bytes)), isStoredGrey: format === "pnm" && bytes[1] === "5".charCodeAt(0) };
  const { autoOrient, channels } = await sharp(bytes, { failOn: "none" })
    .metadata()
    .catch(() => Promise.reject(new UnreadableImageError("its header cannot be read")));
  return { format, ...autoOrient, isStoredGrey: channels < 3 };
}

/** Whether a picture has no colour, however it is stored. Undefined for one that cannot be decoded. */
export async function looksGrey(root: string, path: string): Promise<boolean | undefined> {
  const pixels = await readImageFile(resolve(root, path)).then(somePixels).catch(unlessUnreadable);
  if (!pixels) return undefined;
  let grey = 0;
  for (let at = 0; at < pixels.length; at += 3) {
    const green = pixels[at + 1]!;
    if (Math.abs(pixels[at]! - green) + Math.abs(pixels[at + 2]! - green) <= GREY.levels) grey++;
  }
  return 3 * grey >= GREY.share * pixels.length;
}

async function somePixels(bytes: Uint8Array): Promise<Uint8Array> {
  const plain = canDecodeQuickly() ? plainFile(bytes) : undefined;
  const half = plain &&
    plain.width * plain.height < QUICK_PIXELS && {
      width: Math.ceil(plain.width / 2),
      height: Math.ceil(plain.height / 2),
    };
  return (half && (await decodeQuickly(bytes, half))) || decodeImage(bytes, { width: 32, height: 32 });
}
