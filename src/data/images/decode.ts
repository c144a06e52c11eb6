import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { Sharp } from "sharp";
import type { Framing } from "../../backbones/backbone.js";
import type { Size } from "../../engine/graph/tensor.js";
import { messageOf } from "../../errors.js";
import { bufferOf } from "../../io/bytes.js";
import { PACKAGE_ROOT } from "../../io/package-root.js";
import { isLeftToSharp, orientationOf, shownSize, tiffLayout, withBands } from "./codecs/bands.js";
import { type Bitmap, rgbOf, tiffWithProfile } from "./codecs/bitmap.js";
import { decodeBmp, embeddedProfile, readHeader } from "./codecs/bmp.js";
import { decodeHeic } from "./codecs/heic.js";
import { brightestInPnm, decodePnm, parsePnm } from "./codecs/pnm.js";
import { type ImageFormat, requireFormat } from "./image-format.js";
import { withMemory } from "./memory-turns.js";
import { plainHeader } from "./quick/plain-file.js";
import { sharp } from "./sharp.js";
import { damagedImage, MAX_PIXELS, tooManyPixels, truncatedImage, UnreadableImageError } from "./unreadable-image.js";

export { UnreadableImageError };

/** The formats that sharp's binaries cannot decode. */
const CODECS: Partial<Record<ImageFormat, (bytes: Buffer, whiteLevel: number) => Bitmap | Promise<Bitmap>>> = {
  bmp: decodeBmp,
  heic: decodeHeic,
  pnm: decodePnm,
};

/** White in an image that uses all of its 16 bits. */
export const FULL_WHITE = 0xffff;
// So much white in a brightened image may mean that it has more bits than the others.
const SUSPECT_WHITE_SHARE = 0.2;

const HUGE_BYTES = 2 ** 28;
const PNG_INTERLACE_BYTE = 28;
const BYTES_A_PIXEL = { videoCodec: 13, bitmap: 4, other: 6 };

// sharp's default, "warning", also refuses the harmless stray bytes that some cameras write.
const INPUT_OPTIONS = { failOn: "error", limitInputPixels: MAX_PIXELS } as const;

/** The size to bring an image to. Without a framing, it is stretched. */
export type Target = Size & { framing?: Framing | undefined };

const SHARP_FITS = { stretch: "fill", crop: "cover", pad: "contain" } as const;

/** The arguments of sharp's `resize`, and of the `extract` that follows it where only the centre is kept. */
export function resizingFor({ width, height, framing }: Target) {
  const { fit = "stretch", share = 1, kernel } = framing ?? {};
  const outer = { width: Math.round(width / share), height: Math.round(height / share) };
  const centre = { left: (outer.width - width) >> 1, top: (outer.height - height) >> 1, width, height };
  return {
    ...outer,
    options: { fit: SHARP_FITS[fit], ...(kernel && { kernel }) },
    centre: share < 1 ? centre : undefined,
  };
}

/**
 * Interleaved 8-bit sRGB: oriented, flattened on white and brought to `size`. Training and prediction both come
 * through here, and stored features and exported models depend on these exact pixels. `whiteLevel` is for 16-bit files.
 */
export async function decodeImage(file: Uint8Array, size: Target, whiteLevel = FULL_WHITE): Promise<Uint8Array> {
  const bytes = withBands(file, size.framing?.bands);
  const needed = await memoryFor(bytes);
  const pixels = await (needed < HUGE_BYTES
    ? resized(bytes, size, whiteLevel)
    : withMemory(needed, () => resizedApart(bytes, size, whiteLevel)));
  if (whiteLevel === FULL_WHITE) return pixels;
  const isWashedOut =
    pixels.reduce((sum, value) => sum + Number(value === 255), 0) > SUSPECT_WHITE_SHARE * pixels.length;
  const peak = (isWashedOut && (await brightestSample(bytes))) || 0;
  if (peak <= 2 * whiteLevel) return pixels;
  throw new UnreadableImageError(`its values reach ${peak}, but white is ${whiteLevel} in the data set; rescale it`);
}

/** The largest value on a grid over a 16-bit image. Undefined for any other. */
export async function brightestSample(file: Uint8Array, bands?: number[]): Promise<number | undefined> {
  const bytes = withBands(file, bands);
  const format = requireFormat(bytes);
  if (format === "pnm") return brightestInPnm(bufferOf(bytes));
  if (!(await isDeep(bytes))) return undefined;
  const grid = await sharp(bytes, { ...INPUT_OPTIONS, ignoreIcc: true })
    .removeAlpha()
    .resize(256, 256, { fit: "fill", kernel: "nearest" })
    .toColourspace("rgb16")
    .raw({ depth: "ushort" })
    .toBuffer()
    .catch(refuse);
  return new Uint16Array(new Uint8Array(grid).buffer).reduce((peak, value) => Math.max(peak, value));
}

async function isDeep(bytes: Uint8Array): Promise<boolean> {
  if (!["png", "tiff"].includes(requireFormat(bytes))) return false;
  return (await sharp(bytes, INPUT_OPTIONS).metadata().catch(refuse)).depth === "ushort";
}

/** Roughly what decoding takes, where that may be much. Most formats are read a few lines at a time. */
async function memoryFor(bytes: Uint8Array): Promise<number> {
  const format = requireFormat(bytes);
  if (format === "pnm") return 3 * bytes.length;
  if (format === "bmp") {
    // Runs and palettes make a small file of many pixels, and a profile has those copied once more.
    const header = readHeader(bufferOf(bytes));
    const copies = embeddedProfile(bufferOf(bytes), header) ? 2 : 1;
    return 2 * bytes.length + copies * BYTES_A_PIXEL.bitmap * header.width * header.height;
  }
  const isVideoCodec = format === "heic" || format === "avif";
  // Asking sharp would cost a small image a good part of its time.
  if (format === "png" ? bytes[PNG_INTERLACE_BYTE] === 0 : plainHeader(bytes)) return 0;
  const {
    width = 0,
    height = 0,
    isProgressive,
  } = (await sharp(bytes, INPUT_OPTIONS)
    .metadata()
    .catch(() => undefined)) ?? {};
  const isStreamed = (format === "jpeg" || format === "png") && !isProgressive;
  return isStreamed ? 0 : width * height * (isVideoCodec ? BYTES_A_PIXEL.videoCodec : BYTES_A_PIXEL.other);
}

async function resizedApart(...workerData: Parameters<typeof resized>): Promise<Uint8Array> {
  const thread = new Worker(new URL("dist/data/images/huge-image-thread.js", PACKAGE_ROOT), {
    workerData,
    execArgv: [],
  });
  const [[outcome]] = (await Promise.all([once(thread, "message"), once(thread, "exit")])) as [
    [Uint8Array | string],
    unknown,
  ];
  if (typeof outcome === "string") throw new UnreadableImageError(outcome);
  return outcome;
}

/** The work of `decodeImage`, on this thread. */
export async function resized(bytes: Uint8Array, size: Target, whiteLevel: number): Promise<Uint8Array> {
  const source = await load(bytes, whiteLevel).catch(refuse);
  const { width, height, options, centre } = resizingFor(size);
  if ("pixels" in source && source.channels !== 4 && source.width === width && source.height === height && !centre) {
    return rgbOf({ ...source, pixels: new Uint8Array(source.pixels) });
  }
  const image = pipelineOf(source);
  if (whiteLevel < FULL_WHITE && (await isDeep(bytes))) image.linear(FULL_WHITE / whiteLevel);
  image.autoOrient().flatten({ background: "white" }).resize(width, height, options);
  if (centre) image.extract(centre);
  return image.toColourspace("srgb").raw().toBuffer().catch(refuse);
}

/** The size after orientation. An image that has one may still fail to decode. */
export async function imageSize(bytes: Uint8Array): Promise<Size> {
  const [format, file] = [requireFormat(bytes), bufferOf(bytes)];
  const readOwn = format === "bmp" ? readHeader : format === "pnm" ? parsePnm : undefined;
  const layout = tiffLayout(bytes);
  const banded = layout?.hasDataBands ? shownSize(layout) : undefined;
  if (format === "tiff" && !banded) await checkSampleType(bytes).catch(refuse);
  const { width, height } = banded ?? readOwn?.(file) ?? (await pipelineOf(file).metadata().catch(refuse)).autoOrient;
  return { width, height };
}

/** The EXIF orientation, from 1 to 8, by which an image is turned as it is read; and its pages or frames. */
export async function tagsOf(bytes: Uint8Array): Promise<{ orientation: number; pages: number }> {
  const layout = tiffLayout(bytes);
  const isPlain = layout?.hasDataBands || plainHeader(bytes);
  const tags = isPlain
    ? undefined
    : await sharp(bytes, INPUT_OPTIONS)
        .metadata()
        .catch(() => undefined);
  return {
    orientation: layout ? orientationOf(layout) : (tags?.orientation ?? 1),
    pages: layout?.pages ?? tags?.pages ?? 1,
  };
}

/** A file that sharp can read, or sRGB pixels. */
async function load(bytes: Uint8Array, whiteLevel = FULL_WHITE): Promise<Buffer | Bitmap> {
  const format = requireFormat(bytes);
  if (format === "tiff") await checkSampleType(bytes);
  const layout = tiffLayout(bytes);
  if (layout && isLeftToSharp(layout)) {
    const pixels = await sharp(bytes, INPUT_OPTIONS).autoOrient().removeAlpha().raw().toBuffer();
    return { ...shownSize(layout), channels: 3, pixels };
  }
  const codec = CODECS[format];
  if (!codec) return bufferOf(bytes);
  const bitmap = await codec(bufferOf(bytes), whiteLevel);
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
