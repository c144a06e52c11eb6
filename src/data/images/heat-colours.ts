/** Of an image under a heat map, so that its own reds are not taken for heat. */
export const SATURATION = 0.15;

const COLD = [8, 12, 40, 175];
const WARM = [255, 170, 0, 60];
const HOT = [255, 30, 0, 150];
/** The heat at which the image is at its clearest. */
const CLEAREST = 0.6;

/** RGBA to lay over an image, a pixel for each cell. It darkens what did not count, and reddens what counted most. */
export function heatPixels(heatMap: number[][]): Uint8ClampedArray<ArrayBuffer> {
  const colourOf = (heat: number) => {
    const [from, to, share] =
      heat < CLEAREST ? [COLD, WARM, heat / CLEAREST] : [WARM, HOT, (heat - CLEAREST) / (1 - CLEAREST)];
    return from.map((value, channel) => value + share * (to[channel]! - value));
  };
  return Uint8ClampedArray.from(heatMap.flat().flatMap(colourOf));
}
