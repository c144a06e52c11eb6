// Finds the files in which annotation tools keep their labels.
import { basename, dirname, posix } from "node:path";
import { InputError } from "../../errors.js";
import { groupBy } from "../../io/group-by.js";
import { join, relative, resolve } from "../../io/paths.js";
import { startOf } from "../images/image-file.js";
import { evenSample } from "../sample.js";
import { sourceOf } from "../sources/sources.js";
import type { Annotated, AnnotationFile, Surroundings } from "./annotated.js";
import { readCoco } from "./coco.js";
import { readCreateMl, readEdgeImpulse, readKerasYolo } from "./lists.js";
import { readVoc, readYolo, sidecarsOf, YOLO_LINE, YOLO_NAMES } from "./sidecars.js";

export type { Annotated, AnnotationFile };

const DEEPEST = 3;
const START_BYTES = 2 ** 16;
/** More in one folder are a file for each image, in some other format. */
const MOST_JSON_FILES = 12;
const NO_CLASSES = /^(captions|person_keypoints|image_info|panoptic|stuff)_/;

const startAsText = async (path: string) =>
  ((await startOf(path, START_BYTES))?.toString() ?? "").replace(/^\ufeff/, "");

/** Without this, their images would be labelled by a guess from their names. */
export const unread: AnnotationFile["read"] = (path) =>
  Promise.reject(
    new InputError(
      `${path} has labels in the own format of CVAT, Label Studio or LabelMe, which is not read. Export them as COCO, YOLO, VOC or CSV.`,
    ),
  );

/** By its name and its start. Undefined for a file of any other kind, such as a table. */
async function readerOf(path: string): Promise<AnnotationFile["read"] | undefined> {
  const name = basename(path);
  if (/^(info|bounding_boxes)\.labels$/.test(name)) return readEdgeImpulse;
  if (/\.ya?ml$/i.test(name)) return /^names\s*:/m.test(await startAsText(path)) ? readYolo : undefined;
  if (name === "_annotations.txt") return /\s([\d.]+,){4}\d+/.test(await startAsText(path)) ? readKerasYolo : undefined;
  if (!/\.(json|xml)$/i.test(name)) return undefined;
  const start = await startAsText(path);
  if (/<annotations>|"annotations"\s*:\s*\[\s*\{[^[]*"result"/.test(start)) return unread;
  if (/^\s*\[/.test(start))
    return /"annotations?"\s*:\s*\[/.test(start) && /"coordinates"/.test(start) ? readCreateMl : undefined;
  const isCoco =
    /"(images|annotations|categories)"\s*:\s*\[/.test(start) && /"(file_name|category_id|supercategory)"/.test(start);
  return isCoco || /\.coco\.json$/i.test(name) ? readCoco : undefined;
}

/** What `--labels` or `findAnnotations` names. Undefined where that is a table. */
export async function readAnnotations(
  given: string | AnnotationFile,
  around: Surroundings,
): Promise<Annotated[] | undefined> {
  if (typeof given !== "string") return given.read(given.path, around);
  const kind = await sourceOf(given).kindOf(given);
  if (kind !== "folder") return kind && (await readerOf(given))?.(given, around);
  const within = { ...around, labelFolder: relative(around.root, resolve(given)) };
  const found = await sidecarsIn(within);
  if (!found)
    throw new InputError(
      `${given} is a folder, with no YOLO or VOC files for the images. It must lie inside ${around.root}; or give --labels a table.`,
    );
  return found.read(found.path, within);
}

/** A data set's files of one format. Where it has them at several depths, the uppermost are for all of it. */
export async function findAnnotations(around: Surroundings): Promise<AnnotationFile[]> {
  const named = around.files.filter((file) =>
    /\.(labels|json|ya?ml)$|_annotations\.txt$|(^|\/)annotations\.xml$/i.test(file),
  );
  const found: (AnnotationFile & { depth: number })[] = [];
  for (const [folder, own] of groupBy(named, (file) => posix.dirname(file))) {
    const depth = folder === "." ? 0 : folder.split("/").length;
    for (const file of depth > DEEPEST || own.length > MOST_JSON_FILES ? [] : own) {
      const path = join(around.root, file);
      const read = !NO_CLASSES.test(basename(file)) && (await readerOf(path));
      if (read && (read !== readYolo || sidecarsOf(around, /\.txt$/i).size > 0)) found.push({ path, read, depth });
    }
  }
  const [first] = found.sort(
    (a, b) => a.depth - b.depth || Number(b.path.endsWith("info.labels")) - Number(a.path.endsWith("info.labels")),
  );
  if (!first) return [(await sidecarsIn(around)) ?? []].flat();
  const alike = found.filter(({ read, depth }) => read === first.read && depth === first.depth);
  const isOnePerFolder = first.read === readYolo || first.read === readEdgeImpulse;
  return isOnePerFolder ? [...groupBy(alike, ({ path }) => dirname(path)).values()].map(([own]) => own!) : alike;
}

/** A text file beside an image may as well be its caption. */
async function sidecarsIn(around: Surroundings): Promise<AnnotationFile | undefined> {
  const { root, files } = around;
  const starts = (ending: RegExp) =>
    Promise.all(evenSample([...sidecarsOf(around, ending).values()], 9).map((file) => startAsText(join(root, file))));
  const mostly = (texts: string[], test: (text: string) => boolean) => 2 * texts.filter(test).length > texts.length;
  if (mostly(await starts(/\.xml$/i), (text) => /<annotation[\s>]/.test(text))) return { path: root, read: readVoc };
  const lines = (await starts(/\.txt$/i)).flatMap((text) => text.trim().split(/\s*\n/)[0] || []);
  if (mostly(await starts(/\.json$/i), (text) => /"shapes"\s*:\s*\[/.test(text))) return { path: root, read: unread };
  if (!mostly(lines, (line) => YOLO_LINE.test(line))) return undefined;
  const names = files.find((file) => YOLO_NAMES.test(posix.basename(file)));
  return { path: names ? join(root, names) : root, read: readYolo };
}
