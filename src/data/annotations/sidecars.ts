// Formats with a file for each image: YOLO and Pascal VOC.
import { basename, dirname, posix } from "node:path";
import * as z from "zod";
import { InputError } from "../../errors.js";
import { join, relative, resolve } from "../../io/paths.js";
import { Semaphore } from "../../io/semaphore.js";
import type { Split } from "../dataset.js";
import { hasImageExtension } from "../images/image-format.js";
import { MOST_REQUESTS } from "../sources/s3.js";
import { splitNamed } from "../splits/split-names.js";
import { type Annotated, labelOf, misfit, readAs, readText, type Surroundings } from "./annotated.js";

const IMAGE_FOLDER = /^(images?|imgs?|jpegimages)$/i;
const LABEL_FOLDER = /^(labels?|annotations?|xmls?)$/i;
export const YOLO_LINE = /^\d+(\.0+)?([ \t]+[-+.\de]+){4,}$/i;
export const YOLO_NAMES = /^(classes\.txt|_darknet\.labels|\w+\.names)$/i;

const stemOf = (path: string) => path.replace(/\.\w+$/, "");

/** Each image's file of that ending, which lies beside it or in a twin of its folder, as `labels/` is of `images/`. */
export function sidecarsOf(files: readonly string[], ending: RegExp): Map<string, string> {
  const keyOf = (path: string) =>
    stemOf(path)
      .normalize()
      .split("/")
      .filter((name, at, all) => at === all.length - 1 || !(IMAGE_FOLDER.test(name) || LABEL_FOLDER.test(name)))
      .join("/");
  const sidecars = new Map(files.filter((file) => ending.test(file)).map((file) => [keyOf(file), file]));
  const images = sidecars.size > 0 ? files.filter(hasImageExtension) : [];
  return new Map(images.flatMap((image) => (sidecars.has(keyOf(image)) ? [[image, sidecars.get(keyOf(image))!]] : [])));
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
  ...{ train: places, val: places, valid: places, test: places },
});

/** `path` is the data set's YAML, or a list of class names, or else its folder; the classes are then numbers. */
export async function readYolo(path: string, around: Surroundings): Promise<Annotated[]> {
  const { root, files } = around;
  const { parseYaml } = await import("../../libraries/markup.js");
  const settings = /\.ya?ml$/i.test(path) ? await readAs("YOLO's settings", path, parseYaml, yoloSettings) : undefined;
  const listed =
    settings?.names ?? (YOLO_NAMES.test(basename(path)) && (await readText(path)).trim().split("\n").map(labelOf));
  const names = listed && new Map(Object.entries(listed));
  const splitOf = await splitsBy(
    { train: settings?.train, validation: settings?.val ?? settings?.valid, test: settings?.test },
    around,
  );
  const sidecars = sidecarsOf(files, /\.txt$/i);
  // An image with nothing in it needs no file. A folder with no files at all is not labelled.
  const folders = new Set([...sidecars.keys()].map((image) => posix.dirname(image)));
  const images = files.filter((file) => hasImageExtension(file) && folders.has(posix.dirname(file)));
  return readEach(images, around, async (image) => {
    const file = sidecars.has(image) ? join(root, sidecars.get(image)!) : undefined;
    const objects = (file ? await readText(file) : "").split("\n").flatMap((line, at) => {
      if (line.trim() === "") return [];
      const [id, ...ring] = line.trim().split(/\s+/).map(Number);
      if (!YOLO_LINE.test(line.trim()) || ring.some(Number.isNaN))
        throw misfit("YOLO", file!, `line ${at + 1} is not a class and its coordinates`);
      const label = names ? names.get(String(id)) : String(id);
      if (label === undefined)
        throw new InputError(`${file}, line ${at + 1} has the class ${id}, which ${path} does not name. Add it there.`);
      const isPolygon = ring.length >= 6 && ring.length % 2 === 0;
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
    const byName = image.split("/").slice(0, -1).map(splitNamed).find(Boolean);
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

/** `path` is a folder. Its images go by the names of their files, since the names inside are often out of date. */
export async function readVoc(path: string, around: Surroundings): Promise<Annotated[]> {
  const { root, files } = around;
  const { XMLParser } = await import("../../libraries/markup.js");
  const parser = new XMLParser({ parseTagValue: false, isArray: (tag) => tag === "object" });
  const splits = new Map<string, Split>();
  for (const file of files.filter((own) => /(^|\/)ImageSets\/Main\/(train|val|test)\.txt$/.test(own)))
    for (const stem of (await readText(join(root, file))).split("\n"))
      splits.set(`${dirname(dirname(dirname(file)))}/${stem.trim()}`, splitNamed(stemOf(basename(file)))!);
  const within = relative(root, resolve(path));
  const sidecars = [...sidecarsOf(files, /\.xml$/i)].filter(
    ([, file]) => within === "" || file.startsWith(`${within}/`),
  );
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
    const split = splits.get(`${dirname(dirname(image))}/${stemOf(basename(image))}`);
    return { path: image, split, size: isSized ? size : undefined, objects };
  });
}
