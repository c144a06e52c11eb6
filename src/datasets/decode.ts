import sharp from "sharp";
import { requireFormat } from "./image-format.js";

export { UnreadableImageError } from "./unreadable-image.js";
import { UnreadableImageError } from "./unreadable-image.js";

export async function decodeImage(bytes: Uint8Array, size: { width: number; height: number }): Promise<Uint8Array> {
  requireFormat(bytes);
  return sharp(bytes, { failOn: "error" })
    .autoOrient()
    .flatten({ background: "white" })
    .resize(size.width, size.height, { fit: "fill" })
    .toColourspace("srgb")
    .raw()
    .toBuffer()
    .catch(refuse);
}

export async function imageSize(bytes: Uint8Array): Promise<{ width: number; height: number }> {
  requireFormat(bytes);
  return (await sharp(bytes).metadata().catch(refuse)).autoOrient;
}

function refuse(error: Error): never {
  throw new UnreadableImageError(error.message);
}
