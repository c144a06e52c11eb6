// A _view_ is an image that is zoomed, turned, shifted and brightened a little, so that a network sees more than it was given.
import type { Size } from "../../engine/graph/tensor.js";
import { Random } from "../../random.js";

/** The zoom is the share of a side that is seen, the turn is in radians, the shift a share of a side, and the brightness a logarithm. */
const RANGES = { zoom: [0.8, 1.05], turn: [-0.15, 0.15], shift: [-0.05, 0.05], brightness: [-0.4, 0.4] } as const;

/** It follows from `key` alone. Pixels beyond the edge repeat it. */
export function viewOf(pixels: Uint8Array, { width, height }: Size, key: string, mayMirror: boolean): Uint8Array {
  const random = new Random("view", key);
  const draw = ([least, most]: readonly [number, number]) => least + (most - least) * random.fraction();
  const [zoom, turn, gain] = [draw(RANGES.zoom), draw(RANGES.turn), Math.exp(draw(RANGES.brightness))];
  const [centreX, centreY] = [width, height].map((side) => (side - 1) / 2 + side * draw(RANGES.shift)) as [
    number,
    number,
  ];
  const [cos, sin, mirror] = [zoom * Math.cos(turn), zoom * Math.sin(turn), mayMirror && random.below(2) ? -1 : 1];
  const view = new Uint8ClampedArray(pixels.length);
  for (let row = 0, at = 0; row < height; row++) {
    for (let column = 0; column < width; column++) {
      const across = mirror * (column - (width - 1) / 2);
      const down = row - (height - 1) / 2;
      const x = Math.max(0, Math.min(width - 1, centreX + cos * across - sin * down));
      const y = Math.max(0, Math.min(height - 1, centreY + sin * across + cos * down));
      const right = x - (x | 0);
      const lower = y - (y | 0);
      const toRight = right > 0 ? 3 : 0;
      const toLower = lower > 0 ? 3 * width : 0;
      for (let from = 3 * ((y | 0) * width + (x | 0)), end = from + 3; from < end; from++) {
        const above = pixels[from]! + right * (pixels[from + toRight]! - pixels[from]!);
        const below = pixels[from + toLower]! + right * (pixels[from + toLower + toRight]! - pixels[from + toLower]!);
        view[at++] = gain * (above + lower * (below - above));
      }
    }
  }
  return new Uint8Array(view.buffer);
}
