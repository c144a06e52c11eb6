import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import sharp from "sharp";

/** Writes `{ "cats/1.png": content }` under a folder, and returns the folder. A path ending in `/` is an empty folder. */
export function writeTree(root, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(path.endsWith("/") ? join(root, path) : dirname(join(root, path)), { recursive: true });
    if (!path.endsWith("/")) writeFileSync(join(root, path), content);
  }
  return root;
}

/** Interleaved pixels, where `colourAt(x, y)` gives a list of channels. */
export function paint(width, height, colourAt) {
  const pixels = Array.from({ length: width * height }, (_, i) => colourAt(i % width, Math.floor(i / width)));
  return Buffer.from(pixels.flat());
}

/** A sharp pipeline over painted pixels, to be encoded in any format. */
export function picture(width, height, colourAt) {
  return sharp(paint(width, height, colourAt), { raw: { width, height, channels: colourAt(0, 0).length } });
}

export function solidPng(colour, width = 8, height = 8) {
  return picture(width, height, () => colour)
    .png()
    .toBuffer();
}

/** A CIFAR-10 batch of `{ label, colourAt }` records. */
export function cifarBatch(records) {
  const planes = (colourAt) => [0, 1, 2].map((channel) => paint(32, 32, (x, y) => [colourAt(x, y)[channel]]));
  return Buffer.concat(records.flatMap(({ label, colourAt }) => [Buffer.of(label), ...planes(colourAt)]));
}

/** An IDX file of unsigned bytes. */
export function idxFile(shape, values) {
  const header = Buffer.alloc(4 + 4 * shape.length);
  header.set([0, 0, 8, shape.length]);
  shape.forEach((length, axis) => header.writeUInt32BE(length, 4 + 4 * axis));
  return Buffer.concat([header, Buffer.from(values)]);
}

/** A TIFF of one pixel, whose fourth band is marked as data. */
export function fourBands(pixel) {
  const tags = Object.entries({ 256: 1, 257: 1, 258: 8, 259: 1, 262: 2, 273: 8, 277: 4, 278: 1, 279: 4, 338: 0 });
  const directory = tags.flatMap(([tag, value]) => (tag === "258" ? [tag, 3, 4, 0, 138, 0] : [tag, 3, 1, 0, value, 0]));
  const words = Uint16Array.of(tags.length, ...directory, 0, 0, 8, 8, 8, 8);
  return Buffer.concat([Buffer.from("II*\0\x0c\0\0\0", "latin1"), Buffer.from(pixel), Buffer.from(words.buffer)]);
}
