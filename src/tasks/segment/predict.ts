import { existsSync } from "node:fs";
import { join } from "node:path";
import { listFiles } from "../../data/folders/list-files.js";
import { imageSize } from "../../data/images/decode.js";
import { sharp } from "../../data/images/sharp.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { InputError } from "../../errors.js";
import { picturePaths, writePicture } from "../../runs/model/picture-files.js";
import { bytesAgain, predictImages } from "../../runs/model/predict-images.js";
import type { Inputs, PredictChoice, Predicting, TrainedModel } from "../../runs/task.js";
import { labelPixels } from "./label-pixels.js";
import type { MaskClass, MaskDetails } from "./masks/details.js";
import type { Mask } from "./masks/mask.js";

export interface MaskPrediction {
  path: string;
  /** The PNG file that was written. For an image that was given as bytes, a `data:` URL. */
  mask: string;
  width: number;
  height: number;
  /** The classes in the mask, the largest first. */
  shares: { label: string; share: number }[];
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
  // The folder could be that of the user's own masks or images.
  const taken = options.out !== undefined && !options.force && [...targets.values()].find((path) => existsSync(path));
  if (taken) throw new InputError(`${taken} already exists. Choose another --out, or add --force to replace it.`);

  const results: MaskPrediction[] = [];
  const reader = new ImageReader(process.cwd());
  try {
    for await (const image of predictImages(model, inputs, options, context)) {
      const size = await imageSize(await bytesAgain(image, reader));
      const [mask, target] = [labelPixels(image.predictions.logits!, 0, size), targets.get(image.path)];
      const file = await encodeMask(mask, classes);
      if (target) await writePicture(target, file, folder);
      const place = target ?? `data:image/png;base64,${file.toString("base64")}`;
      results.push({ path: image.path, mask: place, ...size, shares: sharesOf(mask, model.labels) });
    }
  } finally {
    await reader.close();
  }
  return results;
}

/** In the form of the training masks: colours where the classes have them, and otherwise grey ids. */
function encodeMask({ width, height, labels }: Mask, classes: readonly MaskClass[]): Promise<Buffer> {
  if (classes[0]!.colour !== undefined) {
    const rgb = Buffer.alloc(3 * labels.length);
    labels.forEach((label, at) => rgb.writeUIntBE(classes[label]!.colour!, 3 * at, 3));
    return sharp(rgb, { raw: { width, height, channels: 3 } })
      .png()
      .toBuffer();
  }
  const isWide = classes.some(({ id }) => id > 255);
  const ids = new (isWide ? Uint16Array : Uint8Array)(labels.length);
  for (let at = 0; at < labels.length; at++) ids[at] = classes[labels[at]!]!.id;
  return sharp(ids, { raw: { width, height, channels: 1 } })
    .toColourspace(isWide ? "grey16" : "b-w")
    .png()
    .toBuffer();
}

function sharesOf({ labels }: Mask, names: readonly string[]): MaskPrediction["shares"] {
  const counts = names.map(() => 0);
  for (const label of labels) counts[label]!++;
  const shares = names.map((label, index) => ({ label, share: counts[index]! / labels.length }));
  return shares.filter(({ share }) => share > 0).sort((a, b) => b.share - a.share);
}
