import { InputError } from "../../errors.js";
import { join, relative } from "../../io/paths.js";
import type { ImageListing, Split } from "../dataset.js";
import { holdsFolders, namedAsSplits, type SplitFolder } from "../folders/structure.js";
import type { Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { labelInName, namesHoldLabels } from "../labels/file-names.js";
import { listLabelTables, type ListOptions } from "../labels/label-table.js";
import type { DatasetLayout, Source } from "./layout.js";

const OWN_TABLE = /^(_classes\.csv|_annotations\.csv|metadata\.(csv|jsonl))$/i;
const ANNOTATIONS = /_annotations\.txt$/i;
export const BY_NAMES = "the files' names";
/** Folders that hold images of any class. */
export const ANY_CLASS = /^(images?|imgs?|photos|pictures|data|all|unknown|unlabell?ed|test|val)$/i;

/** Images that are not sorted into class folders, labelled by their folder's own table or by their names. */
export const flatFolders: DatasetLayout = {
  async list(source) {
    const { folder: root, file } = source;
    if (file !== undefined) return undefined;
    const parts = await partsOf(root);
    const lead = parts.find(({ split }) => split === "train") ?? parts[0]!;
    if (!(await mustUseOwnTable(lead.folder, source.options)) && (await hasClassFolders(lead.folder))) return undefined;
    const first = (await listByTable(lead, source)) ?? (await listByNames(lead, source));
    if (!first) return undefined;
    const known = new Set(first.images.map(({ label }) => label));
    const listings = [first];
    for (const part of parts.filter((other) => other !== lead)) {
      const listing = (await listByTable(part, source)) ?? (await listByNames(part, source, known));
      if (listing) listings.push(listing);
      else leaveOutUnlabelled(part, source);
    }
    return {
      ...first,
      images: listings.flatMap(({ images }) => images),
      skipped: listings.flatMap(({ skipped }) => skipped),
    };
  },
};

/** Competitions withhold the labels of their test images. A validation split without labels is a mistake. */
export function leaveOutUnlabelled({ folder, split }: SplitFolder, { monitor }: Source): void {
  if (split !== "test") {
    throw new InputError(
      `${folder.path} has no labels, so it cannot be the ${split} split. Sort it into class folders, put a metadata.csv of file names and labels in it, or move it away.`,
    );
  }
  const message = `Left out ${folder.path}, whose images have no labels. "headstart predict" can label them.`;
  monitor.emit({ type: "notice", code: "unlabelled-split", message });
}

export const isTableName = (name: string) => /\.([ct]sv|jsonl|xlsx)$/i.test(name);

/** A folder's own table goes before its subfolders where the user asks for what only a table has. */
export async function mustUseOwnTable(
  folder: Folder,
  { labelsEach, labelColumn, groupColumn }: ListOptions,
): Promise<boolean> {
  return (
    (labelsEach === "several" || labelsEach === "numbers" || (labelColumn ?? groupColumn) !== undefined) &&
    (await ownTable(folder)) !== undefined
  );
}

async function ownTable(folder: Folder): Promise<string | undefined> {
  const { files } = await folder.contents();
  const name = files.find((file) => OWN_TABLE.test(file)) ?? files.find((file) => ANNOTATIONS.test(file));
  return name && join(folder.path, name);
}

export async function listByTable({ folder, split }: SplitFolder, source: Source): Promise<ImageListing | undefined> {
  const table = await ownTable(folder);
  if (!table) return undefined;
  // Tiny ImageNet's table has no header, and a box after each label.
  const options = ANNOTATIONS.test(table) ? { labelColumn: "2", ...source.options } : source.options;
  return within(source.folder, folder, split, await listLabelTables(folder, [table], options, source.monitor));
}

async function listByNames({ folder, split }: SplitFolder, { folder: root }: Source, known?: Set<string>) {
  const [inner, ...others] = await imageFolders(folder);
  if (others.length > 0 || (inner && !ANY_CLASS.test(inner.name) && inner.name !== folder.name)) return undefined;
  const names = (await (inner ?? folder).contents()).files.filter(hasImageExtension);
  if (!(known ? names.some((name) => known.has(labelInName(name)!)) : namesHoldLabels(names))) return undefined;
  const listing: ImageListing = { root: root.path, layout: BY_NAMES, images: [], skipped: [] };
  for (const path of names) {
    const label = labelInName(path);
    if (label) listing.images.push({ path, label, split });
    else listing.skipped.push({ path, reason: "its name has no label" });
  }
  return within(root, inner ?? folder, split, listing);
}

/** A listing of `folder`, as a part of the listing of `root`. */
function within(root: Folder, folder: Folder, split: Split, listing: ImageListing): ImageListing {
  const prefix = folder === root ? "" : `${relative(root.path, folder.path)}/`;
  const images = listing.images.map((image) => ({
    ...image,
    path: prefix + image.path,
    split: split === "train" ? image.split : split,
  }));
  const skipped = listing.skipped.map((file) => ({ ...file, path: prefix + file.path }));
  return { ...listing, root: root.path, images, skipped };
}

async function imageFolders(folder: Folder): Promise<Folder[]> {
  const found: Folder[] = [];
  for (const inner of (await folder.contents()).folders) if (await inner.leadsToImages()) found.push(inner);
  return found;
}

/** The split folders, or else the one folder that holds the data. */
async function partsOf(root: Folder): Promise<SplitFolder[]> {
  const folders = await imageFolders(root);
  const splits = namedAsSplits(folders);
  if (await ownTable(root)) return [{ folder: root, split: "train" }];
  if (splits.length > 0 && splits.length === folders.length) return splits;
  const isWrapper = folders.length === 1 && (await ownTable(folders[0]!));
  return [{ folder: isWrapper ? folders[0]! : root, split: "train" }];
}

async function hasClassFolders(folder: Folder): Promise<boolean> {
  const folders = await imageFolders(folder);
  const splits = namedAsSplits(folders);
  if (splits.length < folders.length)
    return (
      folders.length > 1 ||
      (!ANY_CLASS.test(folders[0]!.name) && !(await folder.holdsImages())) ||
      holdsFolders(folders[0]!)
    );
  for (const split of splits) if (await hasClassFolders(split.folder)) return true;
  return false;
}

export const hasOwnTable = (files: readonly string[]) =>
  files.some((file) => OWN_TABLE.test(file.slice(file.lastIndexOf("/") + 1)));
