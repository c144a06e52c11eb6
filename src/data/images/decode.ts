import sharp, { type Sharp } from "sharp";
import type { Size } from "../../engine/graph/tensor.js";
import { messageOf } from "../../errors.js";
import { type Bitmap, tiffWithProfile } from "./codecs/bitmap.js";
import { decodeBmp } from "./codecs/bmp.js";
import { decodeHeic } from "./codecs/heic.js";
import { decodePnm } from "./codecs/pnm.js";
import { type ImageFormat, requireFormat } from "./image-format.js";
import { damagedImage, MAX_PIXELS, tooManyPixels, truncatedImage, UnreadableImageError } from "./unreadable-image.js";

export { UnreadableImageError };

/** The formats that sharp's binaries cannot decode. */
const CODECS: Partial<Record<ImageFormat, (bytes: Buffer) => Bitmap | Promise<Bitmap>>> = {
  bmp: decodeBmp,
  heic: decodeHeic,
  pnm: decodePnm,
};

// sharp's default, "warning", also refuses the harmless stray bytes that some cameras write.
const INPUT_OPTIONS = { failOn: "error", limitInputPixels: MAX_PIXELS } as const;

// Each image is decoded once, and the cores are kept busy with separate images.
sharp.cache(false);
sharp.concurrency(1);

/**
 * Interleaved 8-bit sRGB: oriented, flattened on white and stretched to `size`. Training and prediction both come
 * through here, and stored features and exported models depend on these exact pixels.
 */
export async function decodeImage(bytes: Uint8Array, size: Size): Promise<Uint8Array> {
  const source = await load(bytes).catch(refuse);
  if ("pixels" in source && source.channels !== 4 && source.width === size.width && source.height === size.height) {
    return rgbOf(source);
  }
  return pipelineOf(source)
    .autoOrient()
    .flatten({ background: "white" })
    .resize(size.width, size.height, { fit: "fill" })
    .toColourspace("srgb")
    .raw()
    .toBuffer()
    .catch(refuse);
}

/** The size after orientation. An image that has one may still fail to decode. */
export async function imageSize(bytes: Uint8Array): Promise<Size> {
  const source = await (requireFormat(bytes) === "heic" ? bufferOf(bytes) : load(bytes).catch(refuse));
  const { width, height } =
    "pixels" in source ? source : (await pipelineOf(source).metadata().catch(refuse)).autoOrient;
  return { width, height };
}

function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A file that sharp can read, or sRGB pixels. */
async function load(bytes: Uint8Array): Promise<Buffer | Bitmap> {
  const format = requireFormat(bytes);
  if (format === "tiff") await checkSampleType(bytes);
  const codec = CODECS[format];
  if (!codec) return bufferOf(bytes);
  const bitmap = await codec(bufferOf(bytes));
  return bitmap.profile ? tiffWithProfile(bitmap, bitmap.profile) : bitmap;
}

/** Scientific TIFFs hold measurements on any scale, and most would come out plain black or white. */
async function checkSampleType(bytes: Uint8Array): Promise<void> {
  const { depth } = await sharp(bytes, INPUT_OPTIONS).metadata();
  if (depth === "uchar" || depth === "ushort") return;
  throw new UnreadableImageError(`a TIFF of ${depth} samples, which have no fixed white; save it as 8 or 16 bits`);
}

function pipelineOf(source: Buffer | Bitmap): Sharp {
  if (!("pixels" in source)) return sharp(source, INPUT_OPTIONS);
  const { width, height, channels, pixels } = source;
  return sharp(pixels, { ...INPUT_OPTIONS, raw: { width, height, channels } });
}

function rgbOf({ pixels, channels }: Bitmap): Uint8Array {
  if (channels === 3) return new Uint8Array(pixels);
  const rgb = new Uint8Array(pixels.length * 3);
  for (let i = 0; i < pixels.length; i++) rgb[3 * i] = rgb[3 * i + 1] = rgb[3 * i + 2] = pixels[i]!;
  return rgb;
}

function refuse(error: unknown): never {
  if (error instanceof UnreadableImageError) throw error;
  const message = messageOf(error);
  if (/exceeds pixel limit/.test(message)) throw tooManyPixels();
  if (/premature end|truncated|unexpected end|end of stream|not enough data/i.test(message)) throw truncatedImage();
  if (/libpng read error|unable to parse image|unsupported image format|bad seek/.test(message)) {
    throw new UnreadableImageError("the file is truncated or damaged");
  }
  const detail = message
    .split("\n")[0]!
    .replace(/^Input buffer has corrupt header: */, "")
    .replace(/^(Vips\w+|\w+load\w*): */i, "");
  throw damagedImage(detail.trim() || "corrupt header");
}
