import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import type { ImageListing } from "../dataset.js";
import { unwrap } from "../folders/structure.js";
import { comparePaths, Folder, kindOf } from "../folders/walk.js";
import { listLabelTable } from "../labels/label-table.js";
import { reviewClasses } from "../labels/review-classes.js";
import { NO_CLASS, strayImages } from "./class-folders.js";
import type { Source } from "./layout.js";
import { LAYOUTS } from "./registry.js";

/** Finds the labelled images of a data set, in any layout of docs/inputs.md, without decoding them. */
export async function listImages(
  input: string,
  options: { labels?: string | undefined },
  monitor: Monitor,
): Promise<ImageListing> {
  const listing = await find(input, options.labels, monitor);
  monitor.signal?.throwIfAborted();
  for (const list of [listing.images, listing.skipped]) list.sort((a, b) => comparePaths(a.path, b.path));
  reviewClasses(listing.images, monitor);
  const done = listing.images.length;
  monitor.emit({ type: "progress", stage: "scan", done, total: done, unit: "files" });
  return listing;
}

async function find(input: string, labels: string | undefined, monitor: Monitor): Promise<ImageListing> {
  if ((await kindOf(input)) === "folder") {
    const folder = await Folder.open(input, monitor);
    return labels === undefined ? listPastWrappers(folder, monitor) : listLabelTable(folder, labels, monitor);
  }
  if (labels !== undefined)
    throw new InputError(`${input} is a file, but --labels goes with the folder of the images. Name that folder.`);
  const folder = await Folder.open(dirname(resolve(input)), monitor);
  return listSource({ folder, file: basename(input), monitor });
}

async function listPastWrappers(outermost: Folder, monitor: Monitor): Promise<ImageListing> {
  let folder = outermost;
  const strays: string[] = [];
  for (let inner = await unwrap(folder); inner && !(await holdsRecords(folder)); inner = await unwrap(folder)) {
    for (const name of await strayImages(folder)) strays.push(join(folder.path, name));
    folder = inner;
  }
  const listing = await listSource({ folder, monitor });
  for (const stray of strays) {
    listing.skipped.push({ path: relative(listing.root, stray).replaceAll(sep, "/"), reason: NO_CLASS });
  }
  if (folder !== outermost) {
    const message = `Reading ${folder.path}, the only data set in ${outermost.path}.`;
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
  let fix = "Name a folder of class folders, a CIFAR-10 batch or an IDX file.";
  if (/\.(zip|tar|tgz|gz|7z|rar)$/i.test(path)) fix = "Unpack it, and name the folder.";
  if (/\.[ct]sv$/i.test(path)) fix = "Name the folder of the images, and give this table with --labels.";
  if (/\.npy$/i.test(path)) fix = 'Embeddings are read by "headstart import".';
  throw new InputError(`${path} is not a data set of images. ${fix}`);
}
