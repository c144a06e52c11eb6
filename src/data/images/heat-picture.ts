// The pictures of `predict --explain` may lie beside their images, and must never be taken for data.
import { startOf } from "./image-file.js";

export const HEAT_PICTURE_ENDING = ".heat.png";

/** In each picture's EXIF, since users' own files, such as thermal images, may have the same ending. */
export const HEAT_PICTURE_MARK = "Headstart heat map";

const MARK_WITHIN_BYTES = 1024;

export async function hasHeatPictureMark(path: string): Promise<boolean> {
  return (await startOf(path, MARK_WITHIN_BYTES))?.includes(HEAT_PICTURE_MARK) ?? false;
}
