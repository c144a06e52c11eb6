import { crc32 } from "node:zlib";
import type { Size } from "../../engine/graph/tensor.js";
import { decodeImage, imageSize } from "./decode.js";
import { requireFormat } from "./image-format.js";
import { sharp } from "./sharp.js";
import { damagedImage, MAX_PIXELS, UnreadableImageError } from "./unreadable-image.js";

/** A mask's pixels, exactly as its file holds them. */
export interface RawMask {
  width: number;
  height: number;
  /** Whether it is a JPEG, whose values are only near the true ones. */
  isLossy?: boolean;
  /** Grey levels, palette indices, or colours as 0xRRGGBB. */
  kind: "grey" | "palette" | "colour";
  values: Uint8Array | Uint16Array | Uint32Array;
  /** The colour that each grey level or index is shown in. */
  colourOf(value: number): number;
}

const PNG = { signature: 8, depthAt: 24, colourTypeAt: 25, grey: 0, palette: 3 };
export const GREY = 0x010101;

export const greyLevel = (colour: number) => (colour === (colour & 0xff) * GREY ? colour & 0xff : undefined);

export async function decodeMaskFile(file: Uint8Array): Promise<RawMask> {
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  const format = requireFormat(bytes);
  if (!["png", "tiff", "gif", "webp", "bmp", "jpeg"].includes(format)) {
    throw inexact(format);
  }
  const size = await imageSize(bytes);
  if (format === "bmp" || format === "jpeg") {
    return { ...inColour(size, await decodeImage(bytes, size)), isLossy: format === "jpeg" };
  }

  const indexed = format === "png" && bytes[PNG.colourTypeAt] === PNG.palette ? withIndicesAsGrey(bytes) : undefined;
  const image = sharp(indexed?.file ?? bytes, { failOn: "error", limitInputPixels: MAX_PIXELS, ignoreIcc: true });
  const { space } = await image.metadata().catch(refuse);
  image.autoOrient().removeAlpha();
  if (space === "grey16") {
    const pixels = await image.toColourspace("grey16").raw({ depth: "ushort" }).toBuffer().catch(refuse);
    const values = new Uint16Array(new Uint8Array(pixels).buffer);
    return { ...size, kind: "grey", values, colourOf: (level) => (level >> 8) * GREY };
  }
  if (!indexed && space !== "b-w")
    return inColour(size, await image.toColourspace("srgb").raw().toBuffer().catch(refuse));

  const values = await image.extractChannel(0).raw().toBuffer().catch(refuse);
  if (indexed) return { ...size, kind: "palette", values, colourOf: (index) => indexed.palette[index] ?? 0 };
  // Levels of 1, 2 or 4 bits come stretched to 8.
  const stretch = format === "png" && bytes[PNG.colourTypeAt] === PNG.grey ? 255 / (2 ** bytes[PNG.depthAt]! - 1) : 1;
  const levels = stretch === 1 ? values : values.map((level) => level / stretch);
  return { ...size, kind: "grey", values: levels, colourOf: (level) => level * stretch * GREY };
}

export const inexact = (format: string) =>
  new UnreadableImageError(`${format.toUpperCase()} does not keep labels exactly; save masks as PNG`);

function inColour(size: Size, rgb: Uint8Array): RawMask {
  const values = new Uint32Array(rgb.length / 3);
  for (let i = 0; i < values.length; i++) values[i] = (rgb[3 * i]! << 16) | (rgb[3 * i + 1]! << 8) | rgb[3 * i + 2]!;
  return { ...size, kind: "colour", values, colourOf: (colour) => colour };
}

/** sharp gives only a palette's colours, so each entry is replaced by the grey of its own index. */
function withIndicesAsGrey(original: Buffer): { file: Buffer; palette: number[] } {
  const file = Buffer.from(original);
  for (let at = PNG.signature; at + 12 <= file.length; at += 12 + file.readUInt32BE(at)) {
    const [start, end] = [at + 8, at + 8 + file.readUInt32BE(at)];
    if (file.toString("latin1", at + 4, start) !== "PLTE" || end + 4 > file.length) continue;
    const palette = Array.from({ length: Math.floor((end - start) / 3) }, (_, i) => file.readUIntBE(start + 3 * i, 3));
    palette.forEach((_, index) => file.fill(index, start + 3 * index, start + 3 * index + 3));
    file.writeUInt32BE(crc32(file.subarray(at + 4, end)), end);
    return { file, palette };
  }
  throw damagedImage("the PNG has no palette");
}

function refuse(): never {
  throw new UnreadableImageError("the file is truncated or damaged");
}
