// Formats with a file for each image: YOLO and Pascal VOC.
import { basename, dirname, posix } from "node:path";
import * as z from "zod";
import { InputError } from "../../errors.js";
import { join } from "../../io/paths.js";
import { Semaphore } from "../../io/semaphore.js";
import { counted, nameSome } from "../../wording.js";
import type { Split } from "../dataset.js";
import { hasImageExtension } from "../images/image-format.js";
import { MOST_REQUESTS } from "../sources/s3.js";
import { splitMentionedIn, splitNamed } from "../splits/split-names.js";
import { type Annotated, labelOf, misfit, readAs, readText, type Surroundings } from "./annotated.js";

const IMAGE_FOLDER = /^(images?|imgs?|jpegimages)$/i;
const LABEL_FOLDER = /^(labels?|annotations?|xmls?)$/i;
export const YOLO_LINE = /^\d+(\.0+)?([ \t]+[-+.\de]+){4,}$/i;
export const YOLO_NAMES = /^(classes\.txt|_darknet\.labels|\w+\.names)$/i;

const stemOf = (path: string) => path.replace(/\.\w+$/, "");

/** Each image's file of that ending, which lies beside it or in a twin of its folder, as `labels/` is of `images/`. */
export function sidecarsOf({ files, labelFolder }: Surroundings, ending: RegExp): Map<string, string> {
  const keyOf = (path: string) =>
    stemOf(path)
      .normalize()
      .split("/")
      .filter((name, at, all) => at === all.length - 1 || !(IMAGE_FOLDER.test(name) || LABEL_FOLDER.test(name)))
      .join("/");
  const own = files.filter((file) => ending.test(file) && (!labelFolder || file.startsWith(`${labelFolder}/`)));
  const images = own.length > 0 ? files.filter(hasImageExtension) : [];
  const pairedBy = (key: (path: string) => string) => {
    const sidecars = new Map(own.map((file) => [key(file), file]));
    return new Map(images.flatMap((image) => (sidecars.has(key(image)) ? [[image, sidecars.get(key(image))!]] : [])));
  };
  const [paired, nameOf] = [pairedBy(keyOf), (path: string) => stemOf(posix.basename(path)).normalize()];
  return paired.size === 0 && labelFolder && new Set(images.map(nameOf)).size === images.length
    ? pairedBy(nameOf)
    : paired;
}

function readEach<Item>(
  items: Item[],
  { monitor }: Surroundings,
  read: (item: Item) => Promise<Annotated>,
): Promise<Annotated[]> {
  const reading = new Semaphore(MOST_REQUESTS);
  return Promise.all(items.map((item) => reading.use(() => (monitor.signal?.throwIfAborted(), read(item)))));
}

const places = z.union([z.string(), z.array(z.string())]).nullish();
const name = z.union([z.string(), z.number(), z.boolean()]).transform((own) => labelOf(String(own)));
const yoloSettings = z.object({
  names: z.union([z.array(name), z.record(z.string(), name)]),
  /** Set where the numbers after a box are keypoints. */
  kpt_shape: z.unknown().optional(),
  ...{ train: places, val: places, valid: places, test: places },
});

/** `path` is the data set's YAML, or a list of class names, or else its folder; the classes are then numbers. */
export async function readYolo(path: string, around: Surroundings): Promise<Annotated[]> {
  const { root, files } = around;
  const { parseYaml } = await import("../../libraries/markup.js");
  const settings = /\.ya?ml$/i.test(path) ? await readAs("YOLO's settings", path, parseYaml, yoloSettings) : undefined;
  const namesIn = async (list: string) =>
    new Map(Object.entries((await readText(list)).trim().split("\n").map(labelOf)));
  const common = settings
    ? new Map(Object.entries(settings.names))
    : YOLO_NAMES.test(basename(path)) && (await namesIn(path));
  // LabelImg writes a list into each folder, in the order in which its classes came up.
  const lists = new Map<string, Map<string, string>>();
  for (const list of settings ? [] : files.filter((file) => YOLO_NAMES.test(posix.basename(file))))
    lists.set(posix.dirname(list), await namesIn(join(root, list)));
  const splitOf = await splitsBy(
    { train: settings?.train, validation: settings?.val ?? settings?.valid, test: settings?.test },
    around,
  );
  const sidecars = sidecarsOf(around, /\.txt$/i);
  // An image with nothing in it needs no file. A folder with no files at all is not labelled.
  const folders = new Set([...sidecars.keys()].map((image) => posix.dirname(image)));
  const images = files.filter((file) => hasImageExtension(file) && folders.has(posix.dirname(file)));
  const bare = images.filter((image) => !sidecars.has(image));
  const message = `${counted(bare.length, "image has", "images have")} no label file, which in YOLO means no objects: ${nameSome(bare)}.`;
  if (bare.length > 0) around.monitor.emit({ type: "notice", code: "no-label-file", message });
  return readEach(images, around, async (image) => {
    const folder = posix.dirname(sidecars.get(image) ?? image);
    const names = lists.get(folder) ?? lists.get(posix.dirname(folder)) ?? common;
    const file = sidecars.has(image) ? join(root, sidecars.get(image)!) : undefined;
    const objects = (file ? await readText(file) : "").split("\n").flatMap((line, at) => {
      if (line.trim() === "") return [];
      const [id, ...ring] = line.trim().split(/\s+/).map(Number);
      if (!YOLO_LINE.test(line.trim()) || ring.some(Number.isNaN))
        throw misfit("YOLO", file!, `line ${at + 1} is not a class and its coordinates`);
      const label = names ? names.get(String(id)) : String(id);
      if (label === undefined)
        throw new InputError(`${file}, line ${at + 1} has the class ${id}, which ${path} does not name. Add it there.`);
      const isPolygon =
        ring.length >= 6 && ring.length % 2 === 0 && !settings?.kpt_shape && ring.every((share) => share < 1.5);
      return { label, outline: isPolygon ? { rings: [ring] } : undefined };
    });
    return { path: image, split: splitOf(image), objects };
  });
}

/** A split is given by folders, or by files that list its images. Both may be written as on another machine. */
async function splitsBy(given: Record<Split, z.infer<typeof places>>, { root, files }: Surroundings) {
  const [folders, images] = [[] as [string, Split][], new Map<string, Split>()];
  const tailOf = (path: string, names: number) =>
    path
      .replaceAll("\\", "/")
      .split("/")
      .filter((name) => !/^\.*$/.test(name))
      .slice(-names)
      .join("/");
  for (const [split, own] of Object.entries(given) as [Split, z.infer<typeof places>][]) {
    for (const place of [own ?? []].flat()) {
      const list = place.endsWith(".txt") && files.find((file) => `/${file}`.endsWith(`/${tailOf(place, 1)}`));
      if (!list) folders.push([`/${tailOf(place, 2)}/`, split]);
      for (const line of list ? (await readText(join(root, list))).split("\n") : [])
        if (!images.has(tailOf(line.trim(), 2))) images.set(tailOf(line.trim(), 2), split);
    }
  }
  return (image: string) => {
    const byName = image
      .split("/")
      .slice(0, -1)
      .map((name) => splitNamed(name) ?? splitMentionedIn(name))
      .find(Boolean);
    return images.get(tailOf(image, 2)) ?? folders.find(([folder]) => `/${image}`.includes(folder))?.[1] ?? byName;
  };
}

const vocFile = z.object({
  annotation: z.object({
    size: z.object({ width: z.coerce.number(), height: z.coerce.number() }).optional().catch(undefined),
    object: z
      .array(
        z.object({
          name: z.string().min(1),
          polygon: z.record(z.string(), z.coerce.number()).optional().catch(undefined),
        }),
      )
      .default([]),
  }),
});

/** Images go by the names of their files, since the names inside are often out of date. */
export async function readVoc(_: string, around: Surroundings): Promise<Annotated[]> {
  const { root } = around;
  const { XMLParser } = await import("../../libraries/markup.js");
  const parser = new XMLParser({ parseTagValue: false, isArray: (tag) => tag === "object" });
  const splitOf = await vocSplits("Main", around);
  const sidecars = [...sidecarsOf(around, /\.xml$/i)];
  return readEach(sidecars, around, async ([image, file]) => {
    const { size, object } = (await readAs("Pascal VOC", join(root, file), (text) => parser.parse(text, true), vocFile))
      .annotation;
    const isSized = size && size.width > 0 && size.height > 0;
    const objects = object.map(({ name, polygon = {} }) => {
      const ring = isSized
        ? Object.entries(polygon).map(([axis, value]) => value / (axis.startsWith("x") ? size.width : size.height))
        : [];
      return { label: labelOf(name), outline: ring.length >= 6 ? { rings: [ring] } : undefined };
    });
    return { path: image, split: splitOf(image), size: isSized ? size : undefined, objects };
  });
}

/** Gives an image's split by the lists in a folder of `ImageSets`. */
export async function vocSplits(
  lists: string,
  { root, files }: Surroundings,
): Promise<(image: string) => Split | undefined> {
  const splits = new Map<string, Split>();
  for (const file of files.filter((own) => new RegExp(`(^|/)ImageSets/${lists}/(train|val|test)\\.txt$`).test(own)))
    for (const stem of (await readText(join(root, file))).split("\n"))
      splits.set(`${dirname(dirname(dirname(file)))}/${stem.trim()}`, splitNamed(stemOf(basename(file)))!);
  return (image) => splits.get(`${dirname(dirname(image))}/${stemOf(basename(image))}`);
}
