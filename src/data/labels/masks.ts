// Segmentation masks that lie among photos, and must not be taken for photos.
import { join } from "node:path";
import { decodeImage } from "../images/decode.js";
import { readImageFile } from "../images/image-file.js";

const MASK_WORD =
  "masks?|labels?|annotations?|gt|ground[ _-]?truths?|seg|segmentations?(class|object)?|trimaps?|labelids";
const MASK_FOLDER = new RegExp(`^(${MASK_WORD})$`, "i");
const PHOTO_FOLDER = /^(images?|imgs?|photos|jpegimages|originals?)$/i;
/** As in `a_mask.png`, `a_mask_2.png` and `mask_a.png`. */
const MASK_MARK = new RegExp(`[ _.-](${MASK_WORD})(_\\d+)?$|^(masks?|gt)[_-]`, "i");
const PHOTO_MARK = /[ _.-](image|img|sat|rgb|leftimg8bit)$|^(image|img)[_-]/i;

const SAMPLES = 9;
const SIZE = { width: 160, height: 160 };
const LEAST_FLATNESS = 0.75;

export const isMaskFolder = (name: string) => MASK_FOLDER.test(name);

/** Sorts paths, which are in order, into photos and files that are named like masks. A mask has the subject of its photo. */
export function sortByName(paths: readonly string[]) {
  const photos = new Map<string, string>();
  const named: { path: string; subject: string }[] = [];
  for (const path of paths) {
    const parts = path.replace(/\.\w+$/, "").split("/");
    const own = parts.filter(
      (part, at) => at === parts.length - 1 || !(MASK_FOLDER.test(part) || PHOTO_FOLDER.test(part)),
    );
    const subject = own
      .map((part) => part.replace(MASK_MARK, "").replace(PHOTO_MARK, ""))
      .join("/")
      .normalize()
      .toLowerCase();
    const isNamed = parts.slice(0, -1).some(isMaskFolder) || own.some((part) => MASK_MARK.test(part));
    const twin = photos.get(subject);
    // Of a.jpg and a.png, the second may be the mask.
    if (isNamed || (twin !== undefined && /\.png$/i.test(path))) named.push({ path, subject });
    else photos.set(subject, path);
  }
  return { photos, named };
}

/** Those of the files that are masks: named like the mask of another, and, in a sample, made of plain areas. */
export async function findMasks(root: string, paths: readonly string[]): Promise<Set<string>> {
  const { photos, named } = sortByName(paths);
  const paired = named.filter(({ subject }) => photos.has(subject));
  const sample = paired.filter((_, at) => at % Math.ceil(paired.length / SAMPLES) === 0);
  let votes = 0;
  for (const { path, subject } of sample) {
    const [ofMask = 0, ofPhoto = 0] = await Promise.all(
      [path, photos.get(subject)!].map((file) => flatnessOf(join(root, file))),
    );
    votes += Number(ofMask >= LEAST_FLATNESS && ofMask > ofPhoto + 0.02);
  }
  if (2 * votes <= sample.length) return new Set();
  // A mask that has lost its photo is still one, but a class called "with_mask" is none.
  const folders = new Set(paired.map(({ path }) => path.slice(0, path.lastIndexOf("/") + 1)));
  return new Set(named.map(({ path }) => path).filter((path) => folders.has(path.slice(0, path.lastIndexOf("/") + 1))));
}

/** The share of values that equal their neighbour's. */
async function flatnessOf(path: string): Promise<number> {
  const pixels = await readImageFile(path)
    .then((bytes) => decodeImage(bytes, SIZE))
    .catch(() => undefined);
  let equal = 0;
  for (let at = 3; pixels && at < pixels.length; at++) equal += Number(Math.abs(pixels[at]! - pixels[at - 3]!) <= 1);
  return pixels ? equal / pixels.length : 0;
}
