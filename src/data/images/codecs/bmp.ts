import { checkDimensions, damagedImage, truncatedImage, UnreadableImageError } from "../unreadable-image.js";
import type { Bitmap } from "./bitmap.js";

const FILE_HEADER_BYTES = 14;
const [PLAIN, RUNS_OF_8_BITS, RUNS_OF_4_BITS, MASKS, MASKS_WITH_ALPHA] = [0, 1, 2, 3, 6];
/** The bits a pixel that each compression allows. */
const DEPTHS = new Map([
  [PLAIN, [1, 2, 4, 8, 16, 24, 32]],
  [RUNS_OF_8_BITS, [8]],
  [RUNS_OF_4_BITS, [4]],
  [MASKS, [16, 32]],
  [MASKS_WITH_ALPHA, [16, 32]],
]);

type Header = ReturnType<typeof readHeader>;
/** Sets one pixel from its stored value. Rows count in the file's order. */
type Paint = (x: number, row: number, value: number) => void;

/** Windows and OS/2 bitmaps: palettes, run-length coding, bit masks, alpha and embedded profiles. */
export function decodeBmp(bytes: Buffer): Bitmap {
  const header = readHeader(bytes);
  const { width, height, depth, compression, topDown } = header;
  const data = bytes.subarray(header.dataOffset);
  const inRuns = compression === RUNS_OF_8_BITS || compression === RUNS_OF_4_BITS;
  const stride = 4 * Math.ceil((width * depth) / 32);
  if (!inRuns && data.length < stride * (height - 1) + Math.ceil((width * depth) / 8)) throw truncatedImage();

  const pixels = new Uint8Array(width * height * 4);
  const words = new DataView(pixels.buffer);
  const colourOf = depth <= 8 ? paletteColours(bytes, header) : maskedColours(bytes, header);
  const paint: Paint = (x, row, value) => {
    if (x < width) words.setInt32(4 * ((topDown ? row : height - 1 - row) * width + x), colourOf(value));
  };
  if (inRuns) paintRuns(data, header, paint);
  else {
    for (let row = 0; row < height; row++) {
      for (let x = 0; x < width; x++) paint(x, row, valueAt(data, row * stride, x, depth));
    }
  }
  // Many programs leave the fourth byte zero and mean an opaque image.
  let visible = false;
  for (let i = 3; i < pixels.length && !visible; i += 4) visible = pixels[i] !== 0;
  if (!visible) for (let i = 3; i < pixels.length; i += 4) pixels[i] = 255;
  return { width, height, channels: 4, pixels, profile: embeddedProfile(bytes, header) };
}

export function readHeader(bytes: Buffer) {
  const size = bytes[FILE_HEADER_BYTES];
  if (size === undefined) throw truncatedImage();
  if (size !== 12 && size < 20) throw damagedImage("bad BMP header");
  const dataOffset = bytes.readUInt32LE(10);
  if (bytes.length <= Math.max(dataOffset, FILE_HEADER_BYTES + size)) throw truncatedImage();
  const os2 = size === 12;
  const width = os2 ? bytes.readUInt16LE(18) : bytes.readInt32LE(18);
  const signedHeight = os2 ? bytes.readUInt16LE(20) : bytes.readInt32LE(22);
  const depth = bytes.readUInt16LE(os2 ? 24 : 28);
  const compression = os2 ? PLAIN : bytes.readUInt32LE(30);
  const height = Math.abs(signedHeight);
  checkDimensions(width, height);
  if (!DEPTHS.get(compression)?.includes(depth)) {
    throw new UnreadableImageError(`an unsupported kind of BMP (${depth} bits, compression ${compression})`);
  }
  if (dataOffset < FILE_HEADER_BYTES + size) throw damagedImage("bad BMP header");
  return { size, os2, dataOffset, width, height, topDown: signedHeight < 0, depth, compression };
}

function valueAt(data: Buffer, start: number, index: number, depth: number): number {
  if (depth > 8) return data.readUIntLE(start + (index * depth) / 8, depth / 8);
  const bit = index * depth;
  return (data[start + (bit >>> 3)]! >> (8 - depth - (bit & 7))) & ((1 << depth) - 1);
}

/** Colours are 0xRRGGBBAA. */
function paletteColours(bytes: Buffer, { size, os2, dataOffset }: Header): (index: number) => number {
  const colours: number[] = [];
  for (let at = FILE_HEADER_BYTES + size; at + 3 <= dataOffset && colours.length < 256; at += os2 ? 3 : 4) {
    colours.push((bytes.readUIntLE(at, 3) << 8) | 0xff);
  }
  if (colours.length === 0) throw damagedImage("the BMP has no palette");
  return (index) => colours[index] ?? 0xff;
}

function maskedColours(bytes: Buffer, { size, depth, compression, dataOffset }: Header): (value: number) => number {
  if (compression === PLAIN && depth > 16) return (value) => (value << 8) | 0xff;
  let masks = [0x7c00, 0x3e0, 0x1f];
  if (compression !== PLAIN) {
    const length = size >= 56 || compression === MASKS_WITH_ALPHA ? 4 : 3;
    if (dataOffset < 54 + 4 * length) throw damagedImage("the BMP has no colour masks");
    masks = Array.from({ length }, (_, channel) => bytes.readUInt32LE(54 + 4 * channel));
  }
  const [red = 0, green = 0, blue = 0, alpha = 0] = masks;
  const level = (value: number, mask: number) => Math.round((255 * ((value & mask) >>> 0)) / (mask || 1));
  return (value) =>
    (level(value, red) << 24) |
    (level(value, green) << 16) |
    (level(value, blue) << 8) |
    (alpha ? level(value, alpha) : 0xff);
}

function paintRuns(data: Buffer, { width, height, depth }: Header, paint: Paint): void {
  for (let at = 0, x = 0, row = 0; row < height && !(row === height - 1 && x >= width);) {
    if (at + 2 > data.length) throw truncatedImage();
    const count = data[at++]!;
    const code = data[at++]!;
    if (count > 0) {
      for (let i = 0; i < count; i++) paint(x++, row, valueAt(data, at - 1, i % (8 / depth), depth));
    } else if (code === 0) {
      x = 0;
      row++;
    } else if (code === 1) {
      return;
    } else {
      // Code 2 moves the pen; a higher one counts literal pixels, which are padded to 16 bits.
      const length = code === 2 ? 2 : 2 * Math.ceil((code * depth) / 16);
      if (at + length > data.length) throw truncatedImage();
      if (code === 2) [x, row] = [x + data[at]!, row + data[at + 1]!];
      else for (let i = 0; i < code; i++) paint(x++, row, valueAt(data, at, i, depth));
      at += length;
    }
  }
}

export function embeddedProfile(bytes: Buffer, { size }: Header): Uint8Array | undefined {
  if (size < 124 || bytes.toString("latin1", 70, 74) !== "DEBM") return undefined;
  const start = FILE_HEADER_BYTES + bytes.readUInt32LE(126);
  const profile = bytes.subarray(start, start + bytes.readUInt32LE(130));
  return profile.length > 0 ? profile : undefined;
}
