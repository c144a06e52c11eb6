// What the files of annotation tools say of an image, whatever their format.
import type * as z from "zod";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { bytes } from "../../figures.js";
import type { Split } from "../dataset.js";
import { openTextFile } from "../tables/text-file.js";

/** Rings of x, y, x, y, as shares of the image's sides; or the lengths of runs outside and inside, column by column. */
export type Outline = { rings: number[][] } | { runs: number[]; width: number; height: number };

export interface Annotated {
  path: string;
  split?: Split | undefined;
  /** What the annotator saw, where that is stated. */
  size?: { width: number; height: number } | undefined;
  objects: { label: string; outline?: Outline | undefined }[];
}

/** The data set: `files` are relative to `root`. */
export interface Surroundings {
  root: string;
  files: readonly string[];
  monitor: Monitor;
  /** The folder of label files that the user named, relative to `root`. Its files go with the images of their names. */
  labelFolder?: string;
}

export interface AnnotationFile {
  /** A file, or a folder with one for each image. */
  path: string;
  read: (path: string, around: Surroundings) => Promise<Annotated[]>;
}

// Just below the longest string.
const MOST_CHARACTERS = 500 * 2 ** 20;

/** All of it, or at least its first so many characters. */
export async function readText(path: string, enough = Infinity): Promise<string> {
  let text = "";
  for await (const chunk of (await openTextFile(path)).chunks()) {
    if (text.length + chunk.length > MOST_CHARACTERS)
      throw new InputError(
        `${path} is over the limit of ${bytes(MOST_CHARACTERS)}. Split it, and give each part with --labels.`,
      );
    if ((text += chunk).length >= enough) break;
  }
  return text;
}

/** Parses a file, and checks that it has the form of its format. */
export async function readAs<Data>(
  format: string,
  path: string,
  parse: (text: string) => unknown,
  schema: z.ZodType<Data>,
): Promise<Data> {
  const text = await readText(path);
  let data: unknown;
  try {
    data = parse(text);
  } catch {
    throw misfit(format, path, "it is cut off or damaged");
  }
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  throw misfit(
    format,
    path,
    `${result.error.issues[0]!.path.join(".") || "its content"} is missing or of the wrong type`,
  );
}

export const misfit = (format: string, path: string, cause: string) =>
  new InputError(`Cannot read ${path} as ${format}: ${cause}. Correct it, or export it again.`);

export const labelOf = (name: string | number) => String(name).trim().normalize();
