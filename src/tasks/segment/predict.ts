import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { setImmediate as yieldToEvents } from "node:timers/promises";
import { listFiles } from "../../data/folders/list-files.js";
import { imageSize } from "../../data/images/decode.js";
import { sharp } from "../../data/images/sharp.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import type { Size, Tensor } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { sha256 } from "../../io/sha256.js";
import { picturePaths, writePicture } from "../../runs/model/picture-files.js";
import { contentOf, predictImages } from "../../runs/model/predict-images.js";
import type { Inputs, PredictChoice, Predicting, TrainedModel } from "../../runs/task.js";
import { labelPixels } from "./label-pixels.js";
import type { MaskClass, MaskDetails } from "./masks/details.js";
import { classColours, hexOf } from "./report/overlays.js";

// A large mask is made in bands, between which a server can answer others.
const BAND_PIXELS = 2 ** 20;
const OVERLAY_SIDE = 640;

export interface MaskPrediction {
  path: string;
  /** The PNG file that was written. For an image that was given as bytes, a `data:` URL. */
  mask: string;
  width: number;
  height: number;
  /** The classes in the mask, the largest first. */
  shares: { label: string; share: number; colour?: string }[];
  /** For a page: a small mask in those colours, as a `data:` URL. */
  overlay?: string;
}

export async function predict(
  model: TrainedModel<MaskDetails>,
  inputs: Inputs,
  options: PredictChoice & { out?: string | undefined; force?: boolean | undefined },
  context: Predicting,
) {
  const { classes } = model.details.legend;
  const folder = { path: options.out ?? join(model.folder, "masks"), ending: ".png", flag: "--out" };
  const files = Array.isArray(inputs) ? await listFiles(inputs, context.monitor) : inputs.bytes ? [] : [inputs.path];
  const targets = picturePaths(files, folder);
  for (const [path, target] of targets) targets.set(path, ownName(model, path, target));
  // The folder could be that of the user's own masks or images.
  const taken = options.out !== undefined && !options.force && [...targets.values()].find((path) => existsSync(path));
  if (taken) throw new InputError(`${taken} already exists. Choose another --out, or add --force to replace it.`);

  const results: MaskPrediction[] = [];
  const reader = new ImageReader(process.cwd());
  try {
    for await (const image of predictImages(model, inputs, options, context)) {
      const size = await imageSize(await contentOf(image, reader));
      const { file, counts } = await maskOf(image.predictions.logits!, size, classes);
      const target = targets.get(image.path);
      if (target) await writePicture(target, file, folder);
      const place = target ?? urlOf(file);
      const shares = sharesOf(counts, size, model.labels);
      results.push({
        path: image.path,
        mask: place,
        ...size,
        shares,
        ...(options.isForPage && (await forPage(model, image.predictions.logits!, size, shares))),
      });
    }
  } finally {
    await reader.close();
  }
  return results;
}

const urlOf = (png: Buffer) => `data:image/png;base64,${png.toString("base64")}`;

async function forPage(
  model: TrainedModel<MaskDetails>,
  logits: Tensor,
  { width, height }: Size,
  shares: MaskPrediction["shares"],
) {
  const [colours, scale] = [classColours(model), Math.min(1, OVERLAY_SIDE / Math.max(width, height))];
  const classes = model.details.legend.classes.map((own, at) => ({ ...own, colour: colours[at]! }));
  const { file } = await maskOf(
    logits,
    { width: Math.ceil(scale * width), height: Math.ceil(scale * height) },
    classes,
  );
  return {
    overlay: urlOf(file),
    shares: shares.map((own) => ({ ...own, colour: hexOf(colours[model.labels.indexOf(own.label)]!) })),
  };
}

/** The image that each mask of a loaded model was written for. */
const owners = new WeakMap<TrainedModel, Map<string, string>>();

/** A loaded model is given its files one by one, and two of them may have the same name. */
function ownName(model: TrainedModel, path: string, target: string): string {
  const known = owners.get(model) ?? owners.set(model, new Map()).get(model)!;
  const [name, image] = [target.toLowerCase(), resolve(path)];
  if (!known.has(name)) known.set(name, image);
  return known.get(name) === image ? target : target.replace(/png$/, `${sha256(image).slice(0, 12)}.png`);
}

/** A PNG in the form of the training masks: colours where the classes have them, and otherwise grey ids. */
async function maskOf(logits: Tensor, { width, height }: Size, classes: readonly MaskClass[]) {
  const channels = classes[0]!.colour === undefined ? 1 : 3;
  const isWide = channels === 1 && classes.some(({ id }) => id > 255);
  const values = classes.flatMap(({ id, colour }) =>
    colour === undefined ? id : [16, 8, 0].map((shift) => (colour >> shift) & 255),
  );
  const pixels = new (isWide ? Uint16Array : Uint8Array)(width * height * channels);
  const counts = classes.map(() => 0);
  for (let top = 0, at = 0, lines = Math.ceil(BAND_PIXELS / width); top < height; top += lines) {
    if (top > 0) await yieldToEvents();
    for (const label of labelPixels(logits, 0, { width, height }, [top, Math.min(height, top + lines)]).labels) {
      counts[label]!++;
      for (let channel = 0; channel < channels; channel++) pixels[at++] = values[label * channels + channel]!;
    }
  }
  const space = channels === 3 ? "srgb" : isWide ? "grey16" : "b-w";
  return {
    file: await sharp(pixels, { raw: { width, height, channels } }).toColourspace(space).png().toBuffer(),
    counts,
  };
}

function sharesOf(counts: number[], { width, height }: Size, names: readonly string[]): MaskPrediction["shares"] {
  const shares = names.map((label, index) => ({ label, share: counts[index]! / (width * height) }));
  return shares.filter(({ share }) => share > 0).sort((a, b) => b.share - a.share);
}
