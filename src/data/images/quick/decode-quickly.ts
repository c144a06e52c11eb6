// sharp takes milliseconds to set up its pipeline, which is most of its time on a small image. This way has no set-up,
// and its pixels are on average well within one level of sharp's. Stored features depend on them exactly.
import type * as Library from "@napi-rs/image";
import { createRequire } from "node:module";
import type { Framing } from "../../../backbones/backbone.js";
import { HeadstartError } from "../../../errors.js";
import { rgbOf } from "../codecs/bitmap.js";
import { resizingFor, type Target } from "../decode.js";
import { enlarge } from "./enlarge.js";
import { plainFile, type PlainFile, plainHeader } from "./plain-file.js";
import { cropped, type Stretch } from "./stretch.js";

// From this factor on both sides, sharp decodes a JPEG at a smaller size, which is cheaper still.
const CHEAP_JPEG_SHRINK = 3;
// From here on, sharp first averages whole blocks of pixels.
const MOST_SHRINK = 4;
// Decoders differ in how they stretch the colour at an image's edge.
const LEAST_SIDE = 16;
// The library shrinks only to whole lines, where sharp keeps an image's exact proportions before it crops.
const MOST_MISFIT = 0.15;

let library: typeof Library | null | undefined;

/** False on a platform that the library has no binary for. */
export function canDecodeQuickly(): boolean {
  try {
    library ??= createRequire(import.meta.url)("@napi-rs/image") as typeof Library;
  } catch {
    library = null;
  }
  return library !== null;
}

/** How sharp would bring each side to its length, and which part of it would stay. */
function stretchesOf(file: PlainFile, target: Target): [across: Stretch, down: Stretch] {
  const { options, centre, ...outer } = resizingFor(target);
  const leading = outer.width * file.height > outer.height * file.width ? "width" : "height";
  const stretch = (side: "width" | "height", margin = 0): Stretch => {
    const scaledAs = options.fit === "cover" ? leading : side;
    const scaled = { lines: file[side], from: file[scaledAs], to: outer[scaledAs] };
    return { ...scaled, first: margin + ((lengthOf(scaled) - outer[side] + 1) >> 1), kept: target[side] };
  };
  return [stretch("width", centre?.left), stretch("height", centre?.top)];
}

const lengthOf = ({ lines, from, to }: Omit<Stretch, "first" | "kept">) => Math.round((lines * to) / from);

function suits({ format, width, height }: PlainFile, stretches: Stretch[]): boolean {
  const shrinks = stretches.map(({ from, to }) => from / to);
  if (Math.min(width, height) < LEAST_SIDE || Math.max(...shrinks) >= MOST_SHRINK) return false;
  const misfit = (side: Stretch) => Math.abs((side.lines * side.to) / side.from - lengthOf(side));
  if (stretches.some((side) => side.to < side.from && misfit(side) > MOST_MISFIT)) return false;
  // A JPEG that has the right size already keeps the very pixels that every program gets from it.
  return format === "png" || (Math.min(...shrinks) < CHEAP_JPEG_SHRINK && shrinks.some((shrink) => shrink !== 1));
}

export function framesQuickly(framing: Framing | undefined): boolean {
  return !framing?.bands && framing?.fit !== "pad" && (!framing?.kernel || framing.kernel === "cubic");
}

/** RGB, or undefined for a file that is left to sharp. That depends on nothing but the file and `target`. */
export async function decodeQuickly(bytes: Uint8Array, target: Target): Promise<Uint8Array | undefined> {
  const file = plainHeader(bytes);
  if (!file || !framesQuickly(target.framing)) return undefined;
  const stretches = stretchesOf(file, target);
  if (!suits(file, stretches) || !plainFile(bytes)) return undefined;
  if (!canDecodeQuickly()) {
    throw new HeadstartError(
      `These features are made with @napi-rs/image, which cannot be loaded on ${process.platform} ${process.arch}. Install Headstart again with its optional dependencies.`,
    );
  }
  const { Transformer, FastResizeFilter, ResizeFit } = library!;
  const [across, down] = stretches.map((side) =>
    side.to < side.from ? { ...side, lines: lengthOf(side), from: side.to } : side,
  ) as typeof stretches;
  const shrunk = { width: across.lines, height: down.lines };
  let pixels: Uint8Array;
  try {
    const image = new Transformer(bytes);
    if (shrunk.width < file.width || shrunk.height < file.height) {
      const filter = target.framing?.kernel ? FastResizeFilter.CatmullRom : FastResizeFilter.Lanczos3;
      image.fastResize({ ...shrunk, filter, fit: ResizeFit.Fill });
    }
    pixels = image.rawPixelsSync();
  } catch {
    // sharp may cope with the damage, and otherwise says what it is.
    return undefined;
  }
  // The library adds an alpha channel where it resizes.
  if (pixels.length === 4 * shrunk.width * shrunk.height) pixels = withoutAlpha(pixels);
  const isEnlarged = across.to > across.from || down.to > down.from;
  pixels = isEnlarged ? await enlarge(pixels, across, down) : cropped(pixels, across, down);
  return rgbOf({ pixels, channels: pixels.length / (target.width * target.height) });
}

/** In place, with one read and one write a pixel. */
function withoutAlpha(pixels: Uint8Array): Uint8Array {
  const [view, count] = [new DataView(pixels.buffer, pixels.byteOffset, pixels.length), pixels.length / 4];
  for (let at = 1; at < count; at++) view.setInt32(3 * at, view.getInt32(4 * at, true), true);
  return pixels.subarray(0, 3 * count);
}
