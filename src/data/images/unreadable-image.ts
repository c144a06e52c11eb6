import { InputError } from "../../errors.js";

/** One image cannot be used. The message is the short reason; the caller knows the path. */
export class UnreadableImageError extends InputError {
  override name = "UnreadableImageError";
}

/** A little above the largest phone and medium-format sensors (200 megapixels). */
export const MAX_PIXELS = 16383 ** 2;

export function tooManyPixels(): UnreadableImageError {
  return new UnreadableImageError(`larger than the limit of ${Math.floor(MAX_PIXELS / 1e6)} megapixels`);
}

export function checkDimensions(width: number, height: number): void {
  if (!(width > 0 && height > 0)) throw new UnreadableImageError("the image has no pixels");
  if (width * height > MAX_PIXELS) throw tooManyPixels();
}

export function truncatedImage(): UnreadableImageError {
  return new UnreadableImageError("the file is truncated");
}

export function damagedImage(detail: string): UnreadableImageError {
  return new UnreadableImageError(`damaged or unsupported (${detail})`);
}

/** For a `catch` that can do without one image. Any other failure, such as a bucket's, must not pass for that. */
export function unlessUnreadable(error: unknown): undefined {
  if (!(error instanceof UnreadableImageError)) throw error;
}

const MAX_FILE_BYTES = 2 ** 29;

export function checkFileSize(size: number): void {
  if (size > MAX_FILE_BYTES)
    throw new UnreadableImageError(`larger than the limit of ${MAX_FILE_BYTES / 2 ** 20} MiB a file`);
}
