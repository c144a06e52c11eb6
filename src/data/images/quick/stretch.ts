/** One side of an image: of its `lines`, `kept` are wanted, from `first` on. */
export type Cut = Record<"lines" | "first" | "kept", number>;

/** The same, where the lines first grow by `to / from`. */
export type Stretch = Cut & Record<"from" | "to", number>;

/** In place. */
export function cropped(pixels: Uint8Array, across: Cut, down: Cut): Uint8Array {
  const channels = pixels.length / (across.lines * down.lines);
  const length = across.kept * channels;
  for (let y = 0; y < down.kept; y++) {
    const start = ((down.first + y) * across.lines + across.first) * channels;
    if (start > y * length) pixels.copyWithin(y * length, start, start + length);
  }
  return pixels.subarray(0, down.kept * length);
}
