// TIFFs whose bands are measurements, as satellites and microscopes write them. sharp takes a fourth band for alpha
// and fails on many, and the package geotiff ends the process on a damaged file.
import { messageOf } from "../../../errors.js";
import { counted } from "../../../wording.js";
import { formatOf } from "../image-format.js";
import { turnedSize, turning } from "../orientation.js";
import { checkDimensions, damagedImage, truncatedImage, UnreadableImageError } from "../unreadable-image.js";
import { DECOMPRESSORS } from "./tiff-compression.js";

const TAG = {
  ...{ kind: 254, width: 256, height: 257, bits: 258, compression: 259, photometric: 262, samples: 277, planes: 284 },
  ...{ strips: 273, stripRows: 278, stripBytes: 279, orientation: 274, predictor: 317, extra: 338, format: 339 },
  ...{ tileWidth: 322, tileRows: 323, tiles: 324, tileBytes: 325 },
};
/** By photometric interpretation. Any other has three. */
const COLOUR_BANDS: Record<number, number> = { 0: 1, 1: 1, 3: 1, 5: 4 };
const VALUE_BYTES: Record<number, number> = { 1: 1, 3: 2, 4: 4, 16: 8 };
const MOST = { pages: 10_000, bytes: 2 ** 30 };

export interface TiffLayout {
  width: number;
  height: number;
  bands: number;
  /** Without the smaller copies of a pyramid. */
  pages: number;
  /** Whether it has bands beyond its colours that are not transparency. */
  hasDataBands: boolean;
  tags: Map<number, number[]>;
}

/** Undefined for any other file, and for one whose first directory cannot be read. */
export function tiffLayout(bytes: Uint8Array): TiffLayout | undefined {
  if (formatOf(bytes) !== "tiff") return undefined;
  const [view, isLittle] = [new DataView(bytes.buffer, bytes.byteOffset, bytes.length), bytes[0] === 0x49];
  const number = (at: number, size: number) =>
    size === 8
      ? Number(view.getBigUint64(at, isLittle))
      : size === 4
        ? view.getUint32(at, isLittle)
        : size === 2
          ? view.getUint16(at, isLittle)
          : view.getUint8(at);
  const [word, countBytes] = number(2, 2) === 42 ? [4, 2] : [8, 8];
  const directories = new Map<number, Map<number, number[]>>();
  try {
    for (let at = number(word, word); at > 0 && !directories.has(at) && directories.size < MOST.pages;) {
      const [tags, end] = [new Map<number, number[]>(), at + countBytes + number(at, countBytes) * (4 + 2 * word)];
      for (let entry = at + countBytes; entry < end; entry += 4 + 2 * word) {
        const [tag, size, length] = [number(entry, 2), VALUE_BYTES[number(entry + 2, 2)], number(entry + 4, word)];
        if (!size || tag > TAG.format || tags.has(tag) || (directories.size > 0 && tag !== TAG.kind)) continue;
        const start = size * length > word ? number(entry + 4 + word, word) : entry + 4 + word;
        if (start + size * length > bytes.length) return undefined;
        tags.set(
          tag,
          Array.from({ length }, (_, index) => number(start + index * size, size)),
        );
      }
      directories.set(at, tags);
      at = number(end, word);
    }
  } catch {
    // An offset that points past the end.
  }
  const [tags] = directories.values();
  if (!tags) return undefined;
  const first = (tag: number) => tags.get(tag)?.[0];
  const bands = first(TAG.samples) ?? 1;
  const extra = bands - (COLOUR_BANDS[first(TAG.photometric) ?? 1] ?? 3);
  return {
    ...{ width: first(TAG.width) ?? 0, height: first(TAG.height) ?? 0, bands, tags },
    // The lowest bit marks a smaller copy, and the third a mask.
    pages: [...directories.values()].filter((own) => ((own.get(TAG.kind)?.[0] ?? 0) & 5) === 0).length,
    hasDataBands: first(TAG.photometric) !== 5 && (extra > 1 || (extra === 1 && first(TAG.extra) === 0)),
  };
}

/** Those that are read where none are chosen, counted from 1. */
export const usualBands = ({ bands }: TiffLayout) => (bands >= 3 ? [1, 2, 3] : [1]);

/** RGB and one more band of 8 bits, which sharp reads in any compression once it is told to drop the last. */
export const isLeftToSharp = ({ hasDataBands, bands, tags }: TiffLayout) =>
  hasDataBands && bands === 4 && tags.get(TAG.bits)?.[0] === 8 && [2, 6].includes(tags.get(TAG.photometric)?.[0] ?? 0);

/** The chosen bands of a TIFF, or the first of its bands of data, as a PGM or PPM file. Any other image is given back. */
export function withBands(bytes: Uint8Array, chosen: readonly number[] | undefined): Uint8Array {
  const layout = tiffLayout(bytes);
  if (!chosen && (!layout?.hasDataBands || isLeftToSharp(layout))) return bytes;
  if (!layout) throw new UnreadableImageError("--bands chooses among the bands of a TIFF, and this is no whole TIFF");
  const { width, height, tags } = layout;
  const bands = chosen ?? usualBands(layout);
  if (Math.max(...bands) > layout.bands)
    throw new UnreadableImageError(
      `it has ${counted(layout.bands, "band")}, and --bands names band ${Math.max(...bands)}`,
    );
  const [bits = 1, ...others] = new Set(tags.get(TAG.bits));
  if (others.length > 0 || (bits !== 8 && bits !== 16) || tags.get(TAG.format)?.some((format) => format !== 1))
    throw new UnreadableImageError(
      "its bands are not unsigned 8 or 16 bits, so they have no fixed white; save them so",
    );
  checkDimensions(width, height);
  const shown = shownSize(layout);
  const header = Buffer.from(`P${bands.length === 1 ? 5 : 6}\n${shown.width} ${shown.height}\n${2 ** bits - 1}\n`);
  return Buffer.concat([header, samplesOf(bytes, layout, bands, bits / 8)]);
}

export const orientationOf = ({ tags }: TiffLayout) => tags.get(TAG.orientation)?.[0] ?? 1;

export const shownSize = (layout: TiffLayout) => turnedSize(layout, orientationOf(layout));

/** Upright, interleaved and big-endian. The file has them in blocks, which are strips or tiles of all bands or of one. */
function samplesOf(bytes: Uint8Array, layout: TiffLayout, bands: readonly number[], size: number): Buffer {
  const { width, height, bands: all, tags } = layout;
  const placeOf = turning(layout, orientationOf(layout));
  const first = (tag: number, usual: number) => tags.get(tag)?.[0] ?? usual;
  const decompress = DECOMPRESSORS[first(TAG.compression, 1)];
  if (!decompress)
    throw new UnreadableImageError("its bands have a compression that is not read; save it with LZW, Deflate or none");
  const [starts = [], lengths = []] = (
    tags.has(TAG.tiles) ? [TAG.tiles, TAG.tileBytes] : [TAG.strips, TAG.stripBytes]
  ).map((tag) => tags.get(tag));
  const [across, down] = [
    first(TAG.tileWidth, width),
    first(TAG.tileRows, Math.min(height, first(TAG.stripRows, height))),
  ];
  const [columns, rows, inBlock] = [
    Math.ceil(width / across),
    Math.ceil(height / down),
    first(TAG.planes, 1) === 2 ? 1 : all,
  ];
  if (starts.length !== (columns * rows * all) / inBlock) throw damagedImage("its blocks do not cover it");
  if (columns * across * rows * down * all * size > MOST.bytes)
    throw new UnreadableImageError("its bands are over the limit of 1 GiB");
  const [isLittle, isDifferenced] = [bytes[0] === 0x49, first(TAG.predictor, 1) === 2];

  const samples =
    size === 1 ? new Uint8Array(width * height * bands.length) : new Uint16Array(width * height * bands.length);
  starts.forEach((start, block) => {
    const [left, top, plane] = [
      across * (block % columns),
      down * (Math.floor(block / columns) % rows),
      Math.floor(block / columns / rows),
    ];
    if (inBlock < all && !bands.includes(plane + 1)) return;
    let data: Uint8Array;
    try {
      data = decompress(bytes.subarray(start, start + (lengths[block] ?? 0)), across * down * inBlock * size);
    } catch (error) {
      throw damagedImage(messageOf(error));
    }
    const [view, lines] = [new DataView(data.buffer, data.byteOffset, data.length), Math.min(down, height - top)];
    if (data.length < across * lines * inBlock * size) throw truncatedImage();
    bands.forEach((band, channel) => {
      for (let y = 0; y < lines && (inBlock === all || band === plane + 1); y++) {
        for (let x = 0, value = 0; x < Math.min(across, width - left); x++) {
          const at = ((y * across + x) * inBlock + ((band - 1) % inBlock)) * size;
          value = (isDifferenced ? value : 0) + (size === 1 ? data[at]! : view.getUint16(at, isLittle));
          samples[placeOf(left + x, top + y) * bands.length + channel] = value;
        }
      }
    });
  });
  return size === 1 ? Buffer.from(samples.buffer) : Buffer.from(samples.buffer).swap16();
}
