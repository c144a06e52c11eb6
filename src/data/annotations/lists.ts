// Formats that list each image with its labels: Edge Impulse's, Create ML's and that of YOLO for Keras.
import { dirname } from "node:path";
import * as z from "zod";
import { join } from "../../io/paths.js";
import { splitNamed } from "../splits/split-names.js";
import { type Annotated, labelOf, misfit, readAs, readText } from "./annotated.js";

const boxes = z.array(z.object({ label: z.union([z.string(), z.number()]).transform(labelOf) }));

const edgeImpulse = z.union([
  z.object({
    files: z.array(
      z.object({
        path: z.string(),
        category: z.string().optional(),
        label: z.object({ label: z.string().optional() }).optional(),
        boundingBoxes: boxes.optional(),
      }),
    ),
  }),
  z.object({ boundingBoxes: z.record(z.string(), boxes) }),
]);

export async function readEdgeImpulse(path: string): Promise<Annotated[]> {
  const data = await readAs("Edge Impulse's labels", path, JSON.parse, edgeImpulse);
  if (!("files" in data)) return Object.entries(data.boundingBoxes).map(([path, objects]) => ({ path, objects }));
  // In a project of boxes, the label of a whole image is only the start of its name.
  const hasBoxes = data.files.some(({ boundingBoxes }) => boundingBoxes?.length);
  return data.files.flatMap(({ path, category = "", label, boundingBoxes = [] }) => {
    const objects = hasBoxes ? boundingBoxes : label?.label && [{ label: labelOf(label.label) }];
    return objects ? { path, split: splitNamed(category), objects } : [];
  });
}

const createMl = z.array(
  z.union([
    z.object({ image: z.string(), annotations: boxes }),
    z
      .object({ imagefilename: z.string(), annotation: boxes })
      .transform((own) => ({ image: own.imagefilename, annotations: own.annotation })),
  ]),
);

export async function readCreateMl(path: string): Promise<Annotated[]> {
  const entries = await readAs("Create ML's JSON", path, JSON.parse, createMl);
  return entries.map(({ image, annotations }) => ({ path: image, objects: annotations }));
}

/** A line is a path, and then each box as `x1,y1,x2,y2,class`. */
export async function readKerasYolo(path: string): Promise<Annotated[]> {
  const names = (await readText(join(dirname(path), "_classes.txt"))).trim().split("\n").map(labelOf);
  return (await readText(path)).split("\n").flatMap((line, at) => {
    const words = line.trim().split(" ");
    const first = words.findLastIndex((word) => !/^(-?[\d.]+,){4}\d+$/.test(word)) + 1;
    const labels = words.slice(first).map((box) => names[Number(box.split(",")[4])]);
    if (labels.includes(undefined))
      throw misfit("a list of boxes", path, `line ${at + 1} has a class that _classes.txt lacks`);
    return words[0]
      ? { path: words.slice(0, first).join(" "), objects: labels.map((label) => ({ label: label! })) }
      : [];
  });
}
