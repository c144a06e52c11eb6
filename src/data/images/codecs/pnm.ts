import { checkDimensions, damagedImage, truncatedImage } from "../unreadable-image.js";
import type { Bitmap } from "./bitmap.js";

const GAP = String.raw`(?:\s|#[^\n]*\n)+`;
const HEADER = new RegExp(String.raw`^P([56])${GAP}(\d+)${GAP}(\d+)${GAP}(\d+)\s`);

/** A binary PGM or PPM file in memory of its own, with `pixels` as the part to fill. */
export function blankPnm(width: number, height: number, channels: 1 | 3): { file: Uint8Array; pixels: Uint8Array } {
  const header = Buffer.from(`P${channels === 1 ? 5 : 6}\n${width} ${height}\n255\n`);
  const file = new Uint8Array(header.length + width * height * channels);
  file.set(header);
  return { file, pixels: file.subarray(header.length) };
}

export function parsePnm(bytes: Buffer) {
  const header = HEADER.exec(bytes.toString("latin1", 0, 1024));
  const [kind, width = 0, height = 0, white = 0] = header?.slice(1).map(Number) ?? [];
  if (!header || white < 1 || white > 0xffff) throw damagedImage("bad PGM or PPM header");
  checkDimensions(width, height);
  const channels = kind === 5 ? 1 : 3;
  const length = width * height * channels;
  const data = bytes.subarray(header[0].length);
  if (data.length < length * (white > 255 ? 2 : 1)) throw truncatedImage();
  return { width, height, channels, length, white, data } as const;
}

/** The largest value, where the header claims all 16 bits. */
export function brightestInPnm(bytes: Buffer): number | undefined {
  const { length, white, data } = parsePnm(bytes);
  if (white < 0xffff) return undefined;
  let peak = 0;
  for (let i = 0; i < length; i++) peak = Math.max(peak, data.readUInt16BE(2 * i));
  return peak;
}

/** `whiteLevel` takes the place of a header's 65535. */
export function decodePnm(bytes: Buffer, whiteLevel = 0xffff): Bitmap {
  const { width, height, channels, length, white: stated, data } = parsePnm(bytes);
  const white = stated === 0xffff ? whiteLevel : stated;
  if (stated === 255) return { width, height, channels, pixels: data.subarray(0, length) };
  const pixels = new Uint8Array(length);
  for (let i = 0; i < length; i++) {
    pixels[i] = Math.round((255 * Math.min(white, stated > 255 ? data.readUInt16BE(2 * i) : data[i]!)) / white);
  }
  return { width, height, channels, pixels };
}
