// COCO's JSON, as Roboflow, CVAT and Label Studio write it too.
import * as z from "zod";
import { groupBy } from "../../io/group-by.js";
import { type Annotated, labelOf, misfit, type Outline, readAs } from "./annotated.js";

const id = z.union([z.number(), z.string()]).transform(String);
const side = z.coerce.number().int().min(0).nullish();
const segmentation = z.union([
  z.array(z.array(z.number())),
  z.array(z.number()).transform((ring) => [ring]),
  z.object({ counts: z.union([z.string(), z.array(z.int().min(0))]), size: z.tuple([z.int().min(1), z.int().min(1)]) }),
]);
const schema = z.object({
  images: z.array(z.object({ id, file_name: z.string(), width: side, height: side })),
  annotations: z.array(z.object({ image_id: id, category_id: id, segmentation: segmentation.nullish() })).default([]),
  categories: z.array(z.object({ id, name: z.union([z.string(), z.number()]) })),
});

export async function readCoco(path: string): Promise<Annotated[]> {
  const { images, annotations, categories } = await readAs("COCO", path, JSON.parse, schema);
  if (annotations.length === 0) return [];
  const names = new Map(categories.map(({ id, name }) => [id, labelOf(name)]));
  const [known, byImage] = [new Set(images.map(({ id }) => id)), groupBy(annotations, ({ image_id }) => image_id)];
  if (known.size < images.length || names.size < categories.length)
    throw misfit("COCO", path, "two images or two categories have one id");
  const stray = annotations.find(({ image_id, category_id }) => !known.has(image_id) || !names.has(category_id));
  if (stray)
    throw misfit(
      "COCO",
      path,
      `it annotates image ${stray.image_id} with category ${stray.category_id}, and lacks one of the two`,
    );
  return images.map(({ id, file_name, width, height }) => {
    const size = width && height ? { width, height } : undefined;
    const objects = (byImage.get(id) ?? []).map(({ category_id, segmentation }) => ({
      label: names.get(category_id)!,
      outline: segmentation ? outlineOf(segmentation, size) : undefined,
    }));
    return { path: file_name, size, objects };
  });
}

function outlineOf(given: z.infer<typeof segmentation>, size: Annotated["size"]): Outline | undefined {
  if (!Array.isArray(given)) {
    const [height, width] = given.size;
    return { runs: typeof given.counts === "string" ? runsIn(given.counts) : given.counts, width, height };
  }
  if (!size || !given.some(({ length }) => length >= 6)) return undefined;
  return { rings: given.map((ring) => ring.map((value, at) => value / (at % 2 ? size.height : size.width))) };
}

/**
 * A character holds five bits of a signed number, lowest first, and a sixth that says whether more follow. From the
 * fourth on, a run is given as its difference from the one before the last.
 */
function runsIn(text: string): number[] {
  const runs: number[] = [];
  for (let [at, value, scale] = [0, 0, 1]; at < text.length; at++) {
    const bits = text.charCodeAt(at) - "0".charCodeAt(0);
    [value, scale] = [value + (bits & 31) * scale, 32 * scale];
    if (bits & 32) continue;
    runs.push(value - (bits & 16 ? scale : 0) + (runs.length > 2 ? runs.at(-2)! : 0));
    [value, scale] = [0, 1];
  }
  return runs;
}
