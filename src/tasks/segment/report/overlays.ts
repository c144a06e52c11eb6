import { PIXELS } from "../../../backbones/backbone.js";
import { decodeImage, imageSize, UnreadableImageError } from "../../../data/images/decode.js";
import { readImageFile } from "../../../data/images/image-file.js";
import { Session } from "../../../engine/graph/session.js";
import { HeadstartError } from "../../../errors.js";
import { join } from "../../../io/paths.js";
import { pictureUrl } from "../../../pages/thumbnails.js";
import { wholeModel } from "../../../runs/model/onnx-export.js";
import type { ReportedRun, TrainedModel } from "../../../runs/task.js";
import { labelPixels } from "../label-pixels.js";
import type { MaskDetails } from "../masks/details.js";
import { type MaskSet, openMaskSet } from "../masks/mask-set.js";
import { IGNORED, type Mask, sampled } from "../masks/mask.js";
import type { MaskedImage } from "../masks/pairs.js";

/** Three pictures of one size, as data URLs. */
export type Overlay = Record<"image" | "truth" | "predicted", string>;

const SIDE = 360;
const OPACITY = 0.6;
const GOLDEN_ANGLE = 137.508;

export const hexOf = (colour: number) => `#${colour.toString(16).padStart(6, "0")}`;

/** As 0xRRGGBB: the data set's own colours, or else hues that are far apart for neighbouring classes. */
export function classColours({ details }: TrainedModel<MaskDetails>): number[] {
  return details.legend.classes.map(({ colour }, index) => {
    const lightness = [0.55, 0.38, 0.72][index % 3]!;
    const channel = (phase: number) => {
      const twelfths = (phase + (200 + index * GOLDEN_ANGLE) / 30) % 12;
      const swing = Math.max(-1, Math.min(twelfths - 3, 9 - twelfths, 1));
      return Math.round(255 * (lightness - 0.9 * Math.min(lightness, 1 - lightness) * swing));
    };
    return colour ?? (channel(0) << 16) | (channel(8) << 8) | channel(4);
  });
}

/** Overlays by path, made from the data set's own files. A file that has since moved or changed has none. */
export async function overlaysOf({ model, data }: ReportedRun<MaskDetails>, paths: Set<string>) {
  const overlays = new Map<string, Overlay>();
  const { details } = model;
  const set = await openMaskSet(data.root!, details.options, { emit: () => undefined }, details).catch(withoutPicture);
  if (!set) return overlays;
  const session = await Session.create(await wholeModel(model));
  try {
    for (const pair of set.images.filter(({ path }) => paths.has(path))) {
      const overlay = await overlayOf(pair, set, model, session).catch(withoutPicture);
      if (overlay) overlays.set(pair.path, overlay);
    }
  } finally {
    await session.release();
  }
  return overlays;
}

function withoutPicture(error: unknown): undefined {
  if (error instanceof HeadstartError || error instanceof UnreadableImageError) return undefined;
  throw error;
}

async function overlayOf(pair: MaskedImage, set: MaskSet, model: TrainedModel<MaskDetails>, session: Session) {
  const file = await readImageFile(join(set.root, pair.path));
  const { width, height } = model.backbone!.info;
  const pixels = await decodeImage(file, { width, height }, model.whiteLevel);
  const { logits } = await session.run({ [PIXELS]: { type: "uint8", shape: [1, height, width, 3], data: pixels } });

  const full = await imageSize(file);
  const fitted = (side: number) => Math.ceil((side * SIDE) / Math.max(full.width, full.height));
  const size = { width: fitted(full.width), height: fitted(full.height) };
  const [image, colours] = [await decodeImage(file, size, model.whiteLevel), classColours(model)];
  const tinted = ({ labels }: Mask) =>
    Uint8Array.from(image, (level, at) => {
      const label = labels[Math.floor(at / 3)]!;
      if (label === IGNORED) return level;
      return (1 - OPACITY) * level + OPACITY * ((colours[label]! >> (16 - 8 * (at % 3))) & 0xff);
    });
  return {
    image: await pictureUrl(image, size),
    truth: await pictureUrl(tinted(sampled(await set.maskOf(pair, file), size)), size),
    predicted: await pictureUrl(tinted(labelPixels(logits!, 0, size)), size),
  };
}
