import { basename, dirname, posix, sep } from "node:path";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { emitNotices, silent } from "../../events.js";
import { join, relative, resolve } from "../../io/paths.js";
import { counted, nameSome, noticesOf } from "../../wording.js";
import { findAnnotations, unread } from "../annotations/annotations.js";
import { PACKED_LABELS, unpacked } from "../archives/unpack.js";
import type { ImageListing } from "../dataset.js";
import { unwrap } from "../folders/structure.js";
import { comparePaths, Folder } from "../folders/walk.js";
import { hasImageExtension } from "../images/image-format.js";
import { namesHoldLabels } from "../labels/file-names.js";
import { listLabelTables, type ListOptions } from "../labels/label-table.js";
import { findMasks } from "../labels/masks.js";
import { reviewClasses } from "../labels/review-classes.js";
import { announce } from "../labels/summary.js";
import { kindOf, sourceOf } from "../sources/sources.js";
import { splitMentionedIn } from "../splits/split-names.js";
import { NO_CLASS, NoLabelsError, strayImages } from "./class-folders.js";
import { ANY_CLASS, BY_NAMES, hasOwnTable, isTableName, mustUseOwnTable } from "./flat-folders.js";
import type { Source } from "./layout.js";
import { unreadFormat } from "./other-formats.js";
import { LAYOUTS } from "./registry.js";

const NO_CLASS_FOLDER = /^(\.|jpegimages|segmentation\w*|masks?|export|default|unannotated|visuali[sz]ations?)$/i;

/** Finds the labelled images of a data set, in any layout of docs/inputs.md, without decoding them. */
export async function listImages(given: string, options: ListOptions, monitor: Monitor): Promise<ImageListing> {
  const input = await unpacked(given, options.encoding, monitor);
  const listing = await find(input, options, monitor);
  const refusal = unreadFormat(
    listing.root,
    listing.images.map(({ path }) => path),
  );
  if (refusal) throw refusal;
  monitor.signal?.throwIfAborted();
  for (const list of [listing.images, listing.skipped]) list.sort((a, b) => comparePaths(a.path, b.path));
  const done = listing.images.length;
  monitor.emit({ type: "progress", stage: "scan", done, total: done, unit: "files" });
  announce(listing, monitor);
  reviewClasses(listing, monitor);
  return listing;
}

async function find(input: string, options: ListOptions, monitor: Monitor): Promise<ImageListing> {
  const { labels, pathColumn, labelColumn, groupColumn } = options;
  const wantsNumbers = options.labelsEach === "numbers";
  const isFolder = (await kindOf(input)) === "folder";
  const folder = await Folder.open(isFolder ? input : dirname(resolve(input)), monitor);
  if (labels !== undefined) {
    if (!isFolder)
      throw new InputError(`${input} is a file, but --labels goes with the folder of the images. Name that folder.`);
    const tables = await Promise.all([labels].flat().map((table) => tableIn(folder, table)));
    return listLabelTables(folder, tables, options, monitor);
  }
  if (isFolder && (await folder.contents()).files.includes(PACKED_LABELS))
    return listLabelTables(
      folder,
      [join(folder.path, PACKED_LABELS)],
      { ...options, pathColumn: "file_name" },
      monitor,
    );
  const annotated =
    isFolder && !wantsNumbers && labelColumn === undefined && (await listAnnotated({ folder, options, monitor }));
  if (annotated) return annotated;
  // A column is a table's, so naming one names the folder's only table.
  const [table, other] = isFolder ? (await folder.contents()).files.filter(isTableName) : [];
  const byOnlyTable =
    table && !other ? () => listLabelTables(folder, [join(folder.path, table)], options, monitor) : undefined;
  if (byOnlyTable && (labelColumn !== undefined || wantsNumbers) && !(await mustUseOwnTable(folder, options)))
    return byOnlyTable();
  const listing = isFolder
    ? await listFolder({ folder, options, monitor }).catch((error: unknown) => {
        if (error instanceof NoLabelsError && byOnlyTable && options.trainedColumn) return byOnlyTable();
        if (error instanceof NoLabelsError && (options.mayLackLabels ?? wantsNumbers)) return unlabelled(folder);
        throw error;
      })
    : await listSource({ folder, file: basename(input), options, monitor });
  if (byOnlyTable && listing.layout === BY_NAMES) {
    // The table may be of something else, as a competition's sample submission is.
    const byTable = await listLabelTables(folder, [join(folder.path, table!)], options, silent(monitor)).catch(
      (error: unknown) => {
        if (!(error instanceof InputError)) throw error;
        monitor.emit({
          type: "notice",
          code: "table-not-read",
          message: `The labels are the files' names. ${error.message}`,
        });
      },
    );
    const named = new Set(byTable?.images.map(({ path }) => path));
    if (listing.images.some(({ path, split }) => split === "train" && named.has(path))) return byOnlyTable();
  }
  if (wantsNumbers && !listing.targets)
    throw new InputError(
      `--task regress needs a table of the images in ${input} and their numbers. Give it with --labels.`,
    );
  if ((pathColumn ?? labelColumn ?? groupColumn) !== undefined && !/\.(csv|jsonl|txt)\b/.test(listing.layout)) {
    throw new InputError(
      `The labels of ${input} come from ${listing.layout}, so there are no columns to choose. Give the table with --labels.`,
    );
  }
  return listing;
}

/** By an annotation tool's files. Class folders, and a folder's own table, go before those. */
async function listAnnotated({ folder, options, monitor }: Source): Promise<ImageListing | undefined> {
  const [files = []] = await Folder.filesUnder([await Folder.open(folder.path, silent(monitor))]);
  const found = hasOwnTable(files) ? [] : await findAnnotations({ root: folder.path, files, monitor });
  if (found.length === 0) return undefined;
  const isClass = (name: string) => !splitMentionedIn(name) && !ANY_CLASS.test(name) && !NO_CLASS_FOLDER.test(name);
  const folders = new Set(files.filter(hasImageExtension).map((file) => posix.dirname(file)));
  const classes = new Set([...folders].map((path) => path.split("/").filter(isClass).join("/")));
  // The folder that all others lie in is none. Nor are batch_1 and batch_2, or any in a data set that YOLO's settings describe.
  const inner = [...classes].filter((path) => path && ![...classes].some((other) => other.startsWith(`${path}/`)));
  const kinds = new Set(inner.map((path) => path.replace(/(?<=\p{L}[ _-]?)\d+/gu, "")));
  if (kinds.size < 2 || /\.ya?ml$/i.test(found[0]!.path)) {
    const table = files.find((file) => !file.includes("/") && isTableName(file));
    const advice =
      table &&
      `The labels are the annotations'. To take them from the table instead, give --labels ${join(folder.path, table)}.`;
    emitNotices(monitor, noticesOf({ "table-not-read": advice }));
    return listLabelTables(folder, found, options, monitor);
  }
  if (found[0]!.read === unread) return undefined;
  const flags = found.map(({ path }) => `--labels ${path}`).join(" ");
  const message = `The labels are the folders' names, ${nameSome([...classes])}. To take them from the annotations instead, give ${flags}.`;
  monitor.emit({ type: "notice", code: "annotations-not-read", message });
  return undefined;
}

async function unlabelled(folder: Folder): Promise<ImageListing> {
  const paths = (await Folder.filesUnder([folder]))[0]!.filter(
    (path) => hasImageExtension(path) || !/\.\w{1,5}$/.test(path),
  );
  return {
    root: folder.path,
    layout: "a folder without labels",
    images: paths.map((path) => ({ path, label: "", split: "train" })),
    skipped: [],
  };
}

/** A table that is not where its path says may lie in the data's folder, as one in a zip file does. */
async function tableIn(folder: Folder, table: string): Promise<string> {
  if (await sourceOf(table).kindOf(table)) return table;
  const named = (await Folder.filesUnder([folder]))[0]!.filter((file) =>
    `/${file}`.endsWith(`/${table.replaceAll(sep, "/")}`),
  );
  return named.length === 1 ? join(folder.path, named[0]!) : table;
}

/** Masks are no class, and no photos of one. */
async function listFolder(source: Source): Promise<ImageListing> {
  const { folder, monitor } = source;
  const stop = (paths: string[] = []) => {
    const photos = paths.filter(hasImageExtension);
    const byName =
      namesHoldLabels(photos.map((path) => basename(path))) &&
      ` To learn the labels in the images' names, give ${dirname(photos[0]!)} as the input.`;
    return new InputError(
      `${folder.path} holds images and their masks, and no class folders. Add --task segment to learn the masks.${byName || ""}`,
    );
  };
  const listing = await listPastWrappers(source).catch(async (error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    const files = (await Folder.filesUnder([folder]).catch(() => [[]]))[0]!.filter(hasImageExtension);
    throw (await findMasks(folder.path, files)).size > files.length / 3 ? stop() : error;
  });
  if (!/folders|names/.test(listing.layout)) return listing;
  const masks = await findMasks(
    listing.root,
    listing.images
      .map(({ path }) => path)
      .filter(hasImageExtension)
      .sort(),
  );
  const images = listing.images.filter(({ path }) => !masks.has(path));
  const [label, other] = new Set(
    images.filter(({ path }) => masks.size === 0 || hasImageExtension(path)).map((image) => image.label),
  );
  const table = (await folder.contents()).files.find(isTableName);
  if (other === undefined && masks.size > 0) throw stop(images.map(({ path }) => join(listing.root, path)));
  if (other === undefined && ANY_CLASS.test(label!) && table) {
    throw new NoLabelsError(
      `${folder.path} has no class folders, only "${label}". If ${table} has the labels, give --labels ${join(folder.path, table)}.`,
    );
  }
  if (masks.size > 0) {
    const message = `Left out ${counted(masks.size, "mask")}, such as ${[...masks][0]}. To learn masks, use --task segment.`;
    monitor.emit({ type: "notice", code: "masks-left-out", message });
  }
  return { ...listing, images };
}

async function listPastWrappers({ folder: outermost, options, monitor }: Source): Promise<ImageListing> {
  let folder = outermost;
  const [strays, beside]: [string[], string[]] = [[], []];
  for (
    let inner = await unwrap(folder);
    inner && !(await holdsRecords(folder)) && !(await mustUseOwnTable(folder, options));
    inner = await unwrap(folder)
  ) {
    for (const name of await strayImages(folder)) strays.push(join(folder.path, name));
    for (const other of (await folder.contents()).folders)
      if (other !== inner && (await other.leadsToImages())) beside.push(other.name);
    folder = inner;
  }
  const listing = await listSource({ folder, options, monitor });
  for (const stray of strays) {
    listing.skipped.push({ path: relative(listing.root, stray), reason: NO_CLASS });
  }
  if (folder !== outermost) {
    const message = `Reading ${folder.path}, the only data set in ${outermost.path}${beside.length > 0 ? `, and not the images in ${nameSome(beside)}` : ""}.`;
    monitor.emit({ type: "notice", code: "wrapper-folder", message });
  }
  return listing;
}

/** Batch files beside a folder of something else are the data set, not a wrapper's litter. */
async function holdsRecords(folder: Folder): Promise<boolean> {
  const { files } = await folder.contents();
  const isRecordFile = (name: string) => LAYOUTS.some((layout) => layout.records?.fileName.test(name));
  return files.some(isRecordFile) && !(await folder.leadsToImages());
}

async function listSource(source: Source): Promise<ImageListing> {
  for (const layout of LAYOUTS) {
    const listing = await layout.list(source);
    if (listing) return listing;
  }
  const path = join(source.folder.path, source.file ?? "");
  const refusal = unreadFormat(path, [basename(path)]);
  if (refusal) throw refusal;
  let fix = "Name a folder of class folders, a CIFAR-10 batch or an IDX file.";
  if (/\.(zip|gz|bz2|xz|zst|7z|rar)$/i.test(path)) fix = "Unpack it, and name the folder.";
  if (isTableName(path) || /\.(json|ya?ml|labels)$/i.test(path))
    fix = "Name the folder of the images, and give this table with --labels.";
  if (/\.npy$/i.test(path)) fix = 'Embeddings are read by "headstart import".';
  throw new InputError(`${path} is not a data set of images. ${fix}`);
}
