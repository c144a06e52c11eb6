import { sha256 } from "../../io/sha256.js";
import { decodeImage, imageSize } from "../images/decode.js";
import { requireFormat } from "../images/image-format.js";

/** Larger images are measured at this size, which is about what a backbone sees. */
const MAX_SIDE = 224;

export interface Measurement {
  /** The content hash. */
  key: string;
  format: string;
  width: number;
  height: number;
  brightness: number;
  contrast: number;
  pixelRange: number;
}

/** Decodes an image as training would, so that it fails for the same files. */
export async function measureImage(bytes: Uint8Array): Promise<Measurement> {
  const { width, height } = await imageSize(bytes);
  const pixels = await decodeImage(bytes, { width: Math.min(width, MAX_SIDE), height: Math.min(height, MAX_SIDE) });
  let [sum, squares, lowest, highest] = [0, 0, 255, 0];
  for (let i = 0; i < pixels.length; i += 3) {
    const red = pixels[i]!;
    const green = pixels[i + 1]!;
    const blue = pixels[i + 2]!;
    // Rec. 601 weights, in whole numbers so that a grey pixel keeps its exact value.
    const luma = (299 * red + 587 * green + 114 * blue) / 1000;
    sum += luma;
    squares += luma * luma;
    lowest = Math.min(lowest, red, green, blue);
    highest = Math.max(highest, red, green, blue);
  }
  const count = pixels.length / 3;
  const brightness = sum / count;
  const contrast = Math.sqrt(Math.max(0, squares / count - brightness ** 2));
  return {
    key: sha256(bytes),
    format: requireFormat(bytes),
    width,
    height,
    brightness,
    contrast,
    pixelRange: highest - lowest,
  };
}
