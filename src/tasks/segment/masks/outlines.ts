// Masks that are drawn from the polygons and runs of annotation files.
import { dirname } from "node:path";
import type { Outline } from "../../../data/annotations/annotated.js";
import { type Annotated, findAnnotations } from "../../../data/annotations/annotations.js";
import { Folder } from "../../../data/folders/walk.js";
import { hasImageExtension } from "../../../data/images/image-format.js";
import { GREY, type RawMask } from "../../../data/images/mask-file.js";
import { checkDimensions, UnreadableImageError } from "../../../data/images/unreadable-image.js";
import { FileIndex } from "../../../data/labels/file-index.js";
import { placeRows, splitOfTable, takeSplitsFromFolders } from "../../../data/labels/place-rows.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import type { MaskClass } from "./details.js";
import type { PairListing } from "./pairs.js";

const BACKGROUND = "background";

/** Undefined for a folder without annotation files. */
export async function listOutlined(folder: Folder, monitor: Monitor): Promise<PairListing | undefined> {
  const [files = []] = await Folder.filesUnder([folder]);
  const around = { root: folder.path, files, monitor };
  const found = await findAnnotations(around);
  if (found.length === 0) return undefined;
  const images = new Map<string, Annotated>();
  const listing: PairListing = { root: folder.path, layout: "outlines in annotations", images: [], skipped: [] };
  let hasSplits = false;
  for (const annotations of found) {
    const { path: table } = annotations;
    const rows = (await annotations.read(table, around)).map((image) => ({ ...image, line: 0, label: "" }));
    for (const row of placeRows(table, rows, new FileIndex(folder.path, files, dirname(table)), splitOfTable(table))) {
      const [{ file: path, objects }, mask] = [row, `for ${row.file}`];
      const split = row.ownSplit ?? (found.length > 1 ? splitOfTable(table) : undefined);
      hasSplits ||= split !== undefined;
      if (images.has(mask))
        throw new InputError(`${table} annotates ${path} a second time. Keep one entry for each image.`);
      if (path === undefined) listing.skipped.push({ path: row.path, reason: "no such file" });
      else if (objects.some(({ outline }) => !outline))
        listing.skipped.push({ path, reason: "an object in it has a box and no outline" });
      else {
        images.set(mask, row);
        listing.images.push({ path, mask, label: "", split: split ?? "train" });
      }
    }
  }
  const labels = new Set([...images.values()].flatMap(({ objects }) => objects.map(({ label }) => label)));
  if (labels.size === 0)
    throw new InputError(
      `${found[0]!.path} has no polygons for the images in ${folder.path}. Export polygons or masks; or, to learn the classes of its boxes, leave out --task segment.`,
    );
  const named = new Set([...listing.images, ...listing.skipped].map(({ path }) => path));
  for (const path of files)
    if (hasImageExtension(path) && !named.has(path)) listing.skipped.push({ path, reason: "it is not annotated" });
  if (!hasSplits) takeSplitsFromFolders(listing.images);
  const classes = [...new Set([BACKGROUND, ...[...labels].sort()])].map((name, id) => ({ name, id }));
  return { ...listing, outlines: { classes, images } };
}

/** A later object covers an earlier one. A pixel belongs to a polygon where its centre does. */
export function drawn(
  { objects }: Annotated,
  { width, height }: Pick<RawMask, "width" | "height">,
  classes: MaskClass[],
): RawMask {
  checkDimensions(width, height);
  const mask = { width, height, values: new Uint8Array(width * height) };
  for (const { label, outline } of objects) paint(mask, outline!, classes.find(({ name }) => name === label)!.id);
  return { ...mask, kind: "grey", colourOf: (id) => id * GREY };
}

function paint(
  { width, height, values }: Pick<RawMask, "width" | "height" | "values">,
  outline: Outline,
  id: number,
): void {
  if ("runs" in outline) {
    const { runs } = outline;
    const fits = outline.width === width && outline.height === height && runs.every((run) => run >= 0);
    if (!fits || runs.reduce((sum, run) => sum + run, 0) !== width * height)
      throw new UnreadableImageError("its runs do not fill the image");
    for (let [run, at] = [0, 0]; run < runs.length; at += runs[run++]!)
      for (let pixel = at; run % 2 && pixel < at + runs[run]!; pixel++)
        values[(pixel % height) * width + Math.floor(pixel / height)] = id;
    return;
  }
  const column = (x: number) => Math.max(0, Math.min(width, Math.ceil(x * width - 0.5)));
  for (const ring of outline.rings) {
    for (let row = 0; row < height; row++) {
      const [y, crossings] = [(row + 0.5) / height, [] as number[]];
      for (let to = 0, from = (ring.length & ~1) - 2; to + 1 < ring.length; from = to, to += 2) {
        const [y0, y1] = [ring[from + 1]!, ring[to + 1]!];
        if (y0 <= y !== y1 <= y) crossings.push(ring[from]! + ((y - y0) / (y1 - y0)) * (ring[to]! - ring[from]!));
      }
      crossings.sort((a, b) => a - b);
      for (let at = 0; at < crossings.length; at += 2)
        values.fill(id, row * width + column(crossings[at]!), row * width + column(crossings[at + 1]!));
    }
  }
}
