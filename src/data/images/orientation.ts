// The eight orientations of EXIF and TIFF, for pixels that sharp does not turn.
import type { Size } from "../../engine/graph/tensor.js";

export const turnedSize = ({ width, height }: Size, orientation: number): Size =>
  orientation > 4 ? { width: height, height: width } : { width, height };

/** Gives a stored pixel's place among those that are shown, row by row. */
export function turning({ width, height }: Size, orientation: number): (x: number, y: number) => number {
  const [flipsAcross, flipsDown] = [[2, 3, 7, 8].includes(orientation), [3, 4, 6, 7].includes(orientation)];
  return (x, y) => {
    const across = flipsAcross ? width - 1 - x : x;
    const down = flipsDown ? height - 1 - y : y;
    return orientation > 4 ? across * height + down : down * width + across;
  };
}
