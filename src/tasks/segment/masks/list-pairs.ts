import { vocSplits } from "../../../data/annotations/sidecars.js";
import { unpacked } from "../../../data/archives/unpack.js";
import type { Split } from "../../../data/dataset.js";
import { namedAsSplits } from "../../../data/folders/structure.js";
import { comparePaths, Folder } from "../../../data/folders/walk.js";
import { hasImageExtension } from "../../../data/images/image-format.js";
import { sortByName } from "../../../data/labels/masks.js";
import { announce } from "../../../data/labels/summary.js";
import { kindOf } from "../../../data/sources/sources.js";
import { splitMentionedIn, splitNamed } from "../../../data/splits/split-names.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import { join, relative } from "../../../io/paths.js";
import { someOf } from "../../../wording.js";
import { listOutlined } from "./outlines.js";
import { type PairListing } from "./pairs.js";

interface FolderPair {
  images: Folder;
  masks: Folder;
  split: Split;
}

const IMAGE_FOLDERS = [/^images$/i, /^(image|imgs?|jpegimages)$/i];
const MASK_FOLDERS = [/^(masks|segmentationclass)$/i, /^(mask|labels?|annotations?)$/i];
const MASK_SUFFIX = /[_.-](mask|labels?|l|gt|seg|segmentation)$/i;

/** Images and masks paired by name: from `images/` and `masks/` with split folders above or below them, or side by side. */
export async function listPairs(given: string, monitor: Monitor, encoding?: string): Promise<PairListing> {
  const input = await unpacked(given, encoding, monitor);
  const lacking = new InputError(
    `${given} has no masks, which --task segment needs. Put them in images/ and masks/ folders, name them as a_mask.png beside a.jpg, or give polygons as COCO or YOLO.`,
  );
  if ((await kindOf(input)) !== "folder") throw lacking;
  const root = await pastWrappers(await Folder.open(input, monitor));
  const folders = await folderPairsIn(root);
  const listing: PairListing = { root: root.path, layout: "images and masks", images: [], skipped: [] };
  for (const pair of folders) await addPairs(listing, pair);
  const [files = []] = await Folder.filesUnder(
    (await root.contents()).folders.filter(({ name }) => name === "ImageSets"),
  );
  const splitOf = await vocSplits("Segmentation", {
    root: root.path,
    files: files.map((file) => `ImageSets/${file}`),
    monitor,
  });
  for (const image of listing.images) image.split = splitOf(image.path) ?? image.split;
  if (listing.images.length === 0) await listByNames(listing, root);
  if (listing.images.length === 0) Object.assign(listing, await listOutlined(root, monitor));
  if (listing.images.length === 0) {
    if (folders.length === 0) throw lacking;
    const files = someOf(listing.skipped.map(({ path }) => path));
    throw new InputError(
      `No image in ${given} has a mask of the same name${files && `: ${files}`}. Pair them as images/a.jpg and masks/a.png.`,
    );
  }
  for (const list of [listing.images, listing.skipped]) list.sort((a, b) => comparePaths(a.path, b.path));
  announce(listing, monitor);
  return listing;
}

async function pastWrappers(folder: Folder): Promise<Folder> {
  const { folders, files } = await folder.contents();
  const isWrapper = folders.length === 1 && !splitNamed(folders[0]!.name) && !files.some(isDataFile);
  return isWrapper ? pastWrappers(folders[0]!) : folder;
}

const isDataFile = (name: string) =>
  hasImageExtension(name) || (/\.([ct]sv|txt|json|ya?ml)$/i.test(name) && !/readme|licen[cs]e/i.test(name));

/** Masks anywhere else, which are told by their names. Where there are any, they replace the listing's files. */
async function listByNames(listing: PairListing, root: Folder): Promise<void> {
  const { photos, masks } = sortByName((await Folder.filesUnder([root]))[0]!.filter(hasImageExtension).sort());
  if (!masks.some(({ photo }) => photo)) return;
  const masksOf = new Map(photos.map((path) => [path, [] as string[]]));
  listing.skipped = [];
  for (const { path, photo } of masks) {
    if (photo) masksOf.get(photo)!.push(path);
    else listing.skipped.push({ path, reason: "it has no image" });
  }
  for (const [path, [mask, ...rivals]] of masksOf) {
    const split = path.split("/").slice(0, -1).map(splitMentionedIn).find(Boolean) ?? "train";
    if (mask && rivals.length === 0) listing.images.push({ path, mask, label: "", split });
    else
      listing.skipped.push({ path, reason: mask ? `it has ${rivals.length + 1} masks; merge them` : "it has no mask" });
  }
}

async function siblingsIn(folder: Folder): Promise<Omit<FolderPair, "split"> | undefined> {
  const { folders } = await folder.contents();
  const [images, masks] = [IMAGE_FOLDERS, MASK_FOLDERS].map(
    (tiers) => tiers.flatMap((pattern) => folders.filter(({ name }) => pattern.test(name)))[0],
  );
  return images && masks && { images, masks };
}

async function folderPairsIn(root: Folder): Promise<FolderPair[]> {
  const splitsIn = async (folder: Folder) => namedAsSplits((await folder.contents()).folders);
  const top = await siblingsIn(root);
  if (top) {
    const [ofImages, ofMasks] = [await splitsIn(top.images), await splitsIn(top.masks)];
    if (ofImages.length === 0) return [{ ...top, split: "train" }];
    return ofImages.map(({ folder, split }) => {
      const twin =
        ofMasks.find((other) => other.folder.name === folder.name) ?? ofMasks.find((other) => other.split === split);
      if (twin) return { images: folder, masks: twin.folder, split };
      throw new InputError(`${folder.path} has no counterpart in ${top.masks.path}. Add its masks, or move it away.`);
    });
  }
  const pairs: FolderPair[] = [];
  const lacking: string[] = [];
  for (const { folder, split } of await splitsIn(root)) {
    const siblings = await siblingsIn(folder);
    if (siblings) pairs.push({ ...siblings, split });
    else lacking.push(folder.path);
  }
  if (pairs.length === 0 || lacking.length === 0) return pairs;
  throw new InputError(
    `${lacking[0]} lacks images/ or masks/, which the other splits have. Add it, or move the split away.`,
  );
}

async function addPairs(listing: PairListing, { images, masks, split }: FolderPair): Promise<void> {
  const [imageFiles, maskFiles] = (await Folder.filesUnder([images, masks])) as [string[], string[]];
  const pathOf = (folder: Folder, file: string) => relative(listing.root, join(folder.path, file));
  const stemOf = (file: string) => (hasImageExtension(file) ? file.replace(/\.\w+$/, "") : file).normalize("NFC");
  const [exact, loose] = [new Map<string, string[]>(), new Map<string, string[]>()];
  for (const file of maskFiles) {
    const [stem, plain] = [stemOf(file), stemOf(stemOf(file).replace(MASK_SUFFIX, "")).toLowerCase()];
    exact.set(stem, [...(exact.get(stem) ?? []), file]);
    loose.set(plain, [...(loose.get(plain) ?? []), file]);
  }

  const stems = new Set(imageFiles.map(stemOf));
  const owners = new Map<string, string>();
  for (const file of imageFiles) {
    const path = pathOf(images, file);
    // The mask of an image called "a_gt" is not also a mask of "a".
    const similar = loose.get(stemOf(file).toLowerCase())?.filter((other) => !stems.has(stemOf(other)));
    const [mask, rival] = exact.get(file.normalize("NFC")) ?? exact.get(stemOf(file)) ?? similar ?? [];
    if (mask === undefined) listing.skipped.push({ path, reason: "it has no mask" });
    else if (rival !== undefined || owners.has(mask)) {
      const names = rival === undefined ? [owners.get(mask), path] : [mask, rival].map((name) => pathOf(masks, name));
      throw new InputError(`${names.join(" and ")} in ${listing.root} pair with the same file. Rename or remove one.`);
    } else {
      owners.set(mask, path);
      listing.images.push({ path, mask: pathOf(masks, mask), label: "", split });
    }
  }
  for (const file of maskFiles) {
    if (!owners.has(file)) listing.skipped.push({ path: pathOf(masks, file), reason: "it has no image" });
  }
}
