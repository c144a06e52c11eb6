import { decodeImage, imageSize } from "./decode.js";
import { heatPixels, SATURATION } from "./heat-colours.js";
import { HEAT_PICTURE_MARK } from "./heat-picture.js";
import { sharp } from "./sharp.js";

const PICTURE_SIDE = 448;

/** A PNG of the image under its heat map. */
export async function drawHeatMap(image: Uint8Array, heatMap: number[][], whiteLevel?: number): Promise<Uint8Array> {
  const full = await imageSize(image);
  const scaled = (length: number) => Math.ceil((length * PICTURE_SIDE) / Math.max(full.width, full.height));
  const size = { width: scaled(full.width), height: scaled(full.height) };
  const cells = { raw: { width: heatMap[0]!.length, height: heatMap.length, channels: 4 } } as const;
  const input = await sharp(heatPixels(heatMap), cells)
    .resize({ ...size, fit: "fill" })
    .raw()
    .toBuffer();
  const raw = { ...size, channels: 3 } as const;
  const pale = await sharp(await decodeImage(image, size, whiteLevel), { raw })
    .modulate({ saturation: SATURATION })
    .toBuffer();
  return sharp(pale, { raw })
    .composite([{ input, raw: { ...size, channels: 4 } }])
    .withExif({ IFD0: { Software: HEAT_PICTURE_MARK } })
    .png()
    .toBuffer();
}
