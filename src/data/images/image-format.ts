import { UnreadableImageError } from "./unreadable-image.js";

export type ImageFormat = "jpeg" | "png" | "webp" | "gif" | "tiff" | "avif" | "heic" | "bmp" | "pnm";

/** How much of a file decides its format. */
export const SIGNATURE_BYTES = 132;

const EXTENSION = /\.(jpe?g|jpe|jfif|png|webp|gif|tiff?|avif|hei[cf]|hif|bmp|dib|p[gpn]m)$/i;
const BMP_HEADER_SIZES = [12, 40, 52, 56, 64, 108, 124];

const NOT_PHOTOS: [RegExp, string][] = [
  [/^.{128}DICM/s, "DICOM; convert it with DCMTK's dcmj2pnm --write-png --min-max-window"],
  [/^%PDF/, "a PDF document, not a photo"],
  [/<svg|<!doctype svg/i, "an SVG drawing, not a photo"],
  [/<html|<!doctype html/i, "a web page, not an image"],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer, not the image; run "git lfs pull"'],
  [/^....ftyp(qt|mp4|iso|M4V|3gp)|^RIFF....AVI/s, "a video, not an image"],
];

/** Only a hint for reading a layout; decoding goes by content. */
export function hasImageExtension(name: string): boolean {
  return EXTENSION.test(name);
}

function signatureOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1", 0, SIGNATURE_BYTES);
}

/** The format that a file's first bytes announce. */
export function formatOf(bytes: Uint8Array): ImageFormat | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xd8 && bytes[2] === 0xff) return "jpeg";
  const start = signatureOf(bytes);
  // What comes before that mark may imitate a TIFF.
  if (start.startsWith("DICM", 128)) return undefined;
  if (start.startsWith("\x89PNG")) return "png";
  if (/^P[56]\s+[#\d]/.test(start)) return "pnm";
  if (/^RIFF....WEBP/s.test(start)) return "webp";
  if (/^GIF8[79]a/.test(start)) return "gif";
  if (["II*\0", "MM\0*", "II+\0", "MM\0+"].includes(start.slice(0, 4))) return "tiff";
  if (start.startsWith("BM") && BMP_HEADER_SIZES.includes(bytes[14]!) && bytes[15] === 0) return "bmp";
  if (start.startsWith("ftyp", 4)) {
    const brands = start.slice(8, bytes[3]);
    if (/avi[fs]/.test(brands)) return "avif";
    if (/he[iv][cx]|m[is]f1/.test(brands)) return "heic";
  }
  return undefined;
}

/** As `formatOf`, but says what the file is where it is no image. */
export function requireFormat(bytes: Uint8Array): ImageFormat {
  const format = formatOf(bytes);
  if (format) return format;
  if (bytes.length === 0) throw new UnreadableImageError("the file is empty");
  const start = signatureOf(bytes);
  const known = NOT_PHOTOS.find(([pattern]) => pattern.test(start));
  throw new UnreadableImageError(known?.[1] ?? "not an image in a supported format");
}
