// Segmentation masks that lie among photos, and must not be taken for photos.
import { posix } from "node:path";
import { join } from "../../io/paths.js";
import { decodeImage, imageSize } from "../images/decode.js";
import { readImageFile } from "../images/image-file.js";
import { evenSample } from "../sample.js";

const SURE_WORD = "masks?|ground[ _-]?truths?|segmentations?(class|object)?|trimaps?|manual";
const MASK_WORD = `${SURE_WORD}|labels?|annotations?|gt|seg|labelids`;
const MASK_FOLDER = new RegExp(`^(${MASK_WORD})$`, "i");
const SURE_FOLDER = new RegExp(`(?<![a-z])(${SURE_WORD})(?![a-z])`, "i");
const PHOTO_FOLDER = /^(images?|imgs?|photos|jpegimages|originals?)$/i;
/** As in `a_mask.png`, `a_mask_2.png`, `1mask.png` and `mask_a.png`. */
const MASK_MARK = new RegExp(`([ _.-]|(?<=\\d))(${MASK_WORD})(_\\d+)?$|^(masks?|gt)[_-]`, "i");
const PHOTO_MARK = /[ _.-](images?|imgs?|sat|rgb|leftimg8bit)$|^(image|img)[_-]/i;
const MAY_BE_MASK = new RegExp(`${MASK_WORD}|\\.png$`, "i");
const EXTENSIONS = /(\.(jpe?g|png|tiff?|bmp))?\.\w+$/i;

const SAMPLES = 9;
const LONGEST_SIDE = 768;
const LEAST_FLATNESS = 0.75;
// Besides its background, a mask has few colours, even as a JPEG. A photo on a white ground has many.
const PALETTE = { colours: 40, share: 0.8 };

export const isMaskFolder = (name: string) => MASK_FOLDER.test(name);

/** Sorts paths, which are in order, into photos and files that are named like masks, each of those with its photo if it has one. */
export function sortByName(paths: readonly string[]) {
  const bySubject = new Map<string, string>();
  const named: { path: string; subject: string }[] = [];
  const photos: string[] = [];
  for (const path of paths) {
    const parts = path.replace(EXTENSIONS, "").split("/");
    const folders = parts.slice(0, -1);
    const own = [...folders.filter((part) => !MASK_FOLDER.test(part) && !PHOTO_FOLDER.test(part)), parts.at(-1)!];
    const subject = own
      .map((part) => part.replace(MASK_MARK, "").replace(PHOTO_MARK, ""))
      .join("/")
      .normalize()
      .toLowerCase();
    const isNamed =
      folders.some((part) => MASK_FOLDER.test(part) || SURE_FOLDER.test(part)) ||
      own.some((part) => MASK_MARK.test(part));
    // Of a.jpg and a.png, or a.png and a_L.png, the second may be the mask.
    const isTwin = /\.png$/i.test(path) && [subject, subject.replace(/_l$/, "")].some((name) => bySubject.has(name));
    if (isNamed || isTwin) named.push({ path, subject });
    else {
      bySubject.set(subject, path);
      photos.push(path);
    }
  }
  // Folders of photos and of masks may have unrelated names. A file's name then decides, if only one photo has it.
  const byName = new Map<string, string | undefined>();
  for (const [subject, path] of bySubject)
    byName.set(posix.basename(subject), byName.has(posix.basename(subject)) ? undefined : path);
  const photoOf = (subject: string) => bySubject.get(subject) ?? byName.get(posix.basename(subject));
  return {
    photos,
    masks: named.map(({ path, subject }) => ({ path, photo: photoOf(subject) ?? photoOf(subject.replace(/_l$/, "")) })),
  };
}

/** Those of the files that are masks: named like masks and, in a sample, made of plain areas where the photos are not. */
export async function findMasks(root: string, paths: readonly string[]): Promise<Set<string>> {
  // Most data sets have no such name, and need not be sorted.
  if (!paths.some((path) => MAY_BE_MASK.test(path))) return new Set();
  const { photos, masks } = sortByName(paths);
  const likely = masks.filter(
    ({ path, photo }) => photo ?? (photos.length > 0 && SURE_FOLDER.test(posix.dirname(path))),
  );
  const sample = evenSample(likely, SAMPLES);
  let votes = 0;
  for (const { path, photo = photos[0]! } of sample) {
    const [ofMask, ofPhoto] = await Promise.all([lookOf(join(root, path)), lookOf(join(root, photo))]);
    votes += Number(
      ofMask.hasFewColours &&
        ofMask.flatness >= LEAST_FLATNESS &&
        (!ofPhoto.hasFewColours || ofMask.flatness > ofPhoto.flatness + 0.02),
    );
  }
  if (2 * votes <= sample.length) return new Set();
  // A mask that has lost its photo is still one, but a class called "with_mask" is none.
  const folders = new Set(likely.map(({ path }) => posix.dirname(path)));
  return new Set(masks.map(({ path }) => path).filter((path) => folders.has(posix.dirname(path))));
}

/** `flatness` is the share of pixels that equal their neighbour. */
async function lookOf(path: string): Promise<{ flatness: number; hasFewColours: boolean }> {
  const pixels = await readImageFile(path)
    .then(async (bytes) => {
      const { width, height } = await imageSize(bytes);
      return decodeImage(bytes, { width: Math.min(width, LONGEST_SIDE), height: Math.min(height, LONGEST_SIDE) });
    })
    .catch(() => undefined);
  if (!pixels) return { flatness: 0, hasFewColours: false };
  const counts = new Map<number, number>();
  let equal = 0;
  for (let at = 0; at < pixels.length; at += 3) {
    const colour = (pixels[at]! << 16) | (pixels[at + 1]! << 8) | pixels[at + 2]!;
    counts.set(colour, (counts.get(colour) ?? 0) + 1);
    equal += Number(Math.abs(pixels[at + 1]! - pixels[at - 2]!) <= 1);
  }
  const others = [...counts.values()].sort((a, b) => b - a).slice(1);
  const total = (some: number[]) => some.reduce((sum, count) => sum + count, 0);
  return {
    flatness: (3 * equal) / pixels.length,
    hasFewColours: total(others.slice(0, PALETTE.colours)) >= PALETTE.share * total(others),
  };
}
