// How a model's images were prepared, as the configuration of transformers or timm says.
import * as z from "zod";
import type { Size } from "../engine/graph/tensor.js";
import { messageOf } from "../errors.js";
import type { Framing } from "./backbone.js";
import { MODEL_CONFIG, PROCESSOR_CONFIGS } from "./files/hub.js";
import { decodeText, type ModelFiles } from "./files/model-files.js";
import { formatPreprocessing, parsePreprocessing } from "./preprocessing.js";
import type { Guess } from "./source-model.js";

const side = z.int().min(1).max(8192);
const sizeSchema = z.union([
  side,
  z.tuple([side, side]).transform(([height, width]) => ({ height, width })),
  z.object({ height: side, width: side }),
  z.object({ shortest_edge: side }),
  z.object({ longest_edge: side }),
]);
const channels = (value: z.ZodNumber) => z.union([value, z.array(value).length(1), z.array(value).length(3)]).nullish();
const toggle = z.boolean().nullish();

const configSchema = z.object({
  image_processor_type: z.string().nullish(),
  feature_extractor_type: z.string().nullish(),
  size: sizeSchema.nullish(),
  crop_size: sizeSchema.nullish(),
  crop_pct: z.number().positive().nullish(),
  resample: z.unknown().optional(),
  do_resize: toggle,
  do_center_crop: toggle,
  do_rescale: toggle,
  rescale_factor: z.number().positive().nullish(),
  rescale_offset: toggle,
  do_normalize: toggle,
  image_mean: channels(z.number()),
  image_std: channels(z.number().positive()),
  include_top: toggle,
  do_flip_channel_order: toggle,
  do_flip_channels: toggle,
});

type Config = z.infer<typeof configSchema>;

const timmSchema = z.object({
  input_size: z.tuple([z.int(), side, side]),
  interpolation: z.string().optional(),
  crop_pct: z.number().positive().default(0.875),
  crop_mode: z.enum(["center", "squash", "border"]).default("center"),
  mean: channels(z.number()),
  std: channels(z.number().positive()),
});
const TIMM_FITS = { center: "crop", squash: "stretch", border: "pad" } as const;
const TIMM_KERNELS = new Map<unknown, Framing["kernel"]>([
  ["nearest", "nearest"],
  ["bilinear", "linear"],
  ["bicubic", "cubic"],
]);

export interface ProcessorConfig {
  guess?: Guess | undefined;
  size?: Size | undefined;
  framing?: Framing;
  /** Set in place of the others where the file cannot be followed. */
  problem?: string;
}

/** By Pillow's numbers. */
const KERNELS = new Map<unknown, Framing["kernel"]>([
  [0, "nearest"],
  [2, "linear"],
  [3, "cubic"],
]);
/** From this size on, ConvNeXt's processor stretches images and ignores `crop_pct`. */
const UNCROPPED_SIDE = 384;

/** From the first of a repository's `folders` that has one. Each is "" or ends in a slash. */
export async function readProcessorConfig(files: ModelFiles, folders: string[]): Promise<ProcessorConfig | undefined> {
  for (const path of folders.flatMap((folder) => PROCESSOR_CONFIGS.map((file) => folder + file))) {
    const bytes = await files.readIfPresent(path);
    if (!bytes) continue;
    const file = path.replace(/.*\//, "");
    try {
      const config = configIn(file, decodeText(bytes));
      if (config) return config;
    } catch (error) {
      const cause =
        error instanceof z.ZodError
          ? `${error.issues[0]!.path.join(".") || "its content"} is not understood`
          : messageOf(error);
      return { problem: `Cannot follow ${files.address}${path}: ${cause}.` };
    }
  }
  return undefined;
}

function configIn(file: string, text: string): ProcessorConfig | undefined {
  // Other programs have files of this name too.
  if (file === MODEL_CONFIG && !/"input_size"\s*:\s*\[[^]*"crop_pct"|"crop_pct"[^]*"input_size"\s*:\s*\[/.test(text))
    return undefined;
  const json = z.record(z.string(), z.unknown()).parse(JSON.parse(text));
  if (file === MODEL_CONFIG)
    return json.pretrained_cfg || json.architecture ? fromTimm(json.pretrained_cfg ?? json, file) : undefined;
  if (json.data_config) return fromTimm(json.data_config, file);
  const own = file.startsWith("pre") ? json : json.image_processor;
  if (!own) return undefined;
  const config = configSchema.parse(own);
  config.do_flip_channel_order ??= config.do_flip_channels;
  // This processor has no such step, whatever its file lists, and gives BGR unless it is told not to.
  if (/^MobileViT/i.test(processorOf(config))) {
    config.do_normalize ??= false;
    config.do_flip_channel_order ??= true;
  }
  const { size, ...framing } = geometryOf(config);
  return { guess: scalingOf(config, file), size, framing: { ...framing, kernel: KERNELS.get(config.resample) } };
}

function fromTimm(json: unknown, file: string): ProcessorConfig {
  const { input_size, interpolation, crop_pct, crop_mode, mean, std } = timmSchema.parse(json);
  return {
    guess: scalingOf({ image_mean: mean, image_std: std }, file),
    size: { height: input_size[1], width: input_size[2] },
    framing: { fit: TIMM_FITS[crop_mode], share: kept(crop_pct), kernel: TIMM_KERNELS.get(interpolation) },
  };
}

const processorOf = (config: Config) => config.image_processor_type ?? config.feature_extractor_type ?? "";

function geometryOf(config: Config): Framing & { size?: Size } {
  const { crop_size: crop, crop_pct: share } = config;
  const [size, isCropped] = [config.do_resize === false ? undefined : config.size, config.do_center_crop ?? !!crop];
  if (!size) return isCropped && crop ? { size: sidesOf(crop), fit: "crop" } : { fit: "stretch" };
  const resized = sidesOf(size);
  if (isCropped && crop && sidesOf(crop).width * resized.height !== sidesOf(crop).height * resized.width) {
    throw new Error("its crop has another shape than its size");
  }
  // A bare number is the short side, except to the processors that make squares.
  const makesSquares = /^(ViT|DeiT|Beit)/i.test(processorOf(config));
  const keepsShape = typeof size === "number" ? (isCropped || !!share) && !makesSquares : "shortest_edge" in size;
  if (typeof size === "object" && "longest_edge" in size) return { size: resized, fit: "pad" };
  const fit = keepsShape ? "crop" : "stretch";
  if (isCropped && crop)
    return { size: sidesOf(crop), fit, share: kept((sidesOf(crop).width / resized.width) * (share ?? 1)) };
  if (!share) return { size: resized, fit };
  return resized.width < UNCROPPED_SIDE
    ? { size: resized, fit, share: kept(share) }
    : { size: resized, fit: "stretch" };
}

const kept = (share: number) => (share < 1 ? Math.max(0.25, share) : undefined);

function sidesOf(size: z.infer<typeof sizeSchema>): Size {
  if (typeof size === "object" && "width" in size) return size;
  const length = typeof size === "number" ? size : Object.values(size)[0]!;
  return { width: length, height: length };
}

function scalingOf(config: Config, file: string): Guess | undefined {
  const { image_mean: means, image_std: deviations, do_normalize, do_rescale, rescale_factor } = config;
  const normalizes = do_normalize !== false && Boolean(deviations) && (means ?? null) !== null;
  const isSilent = (do_normalize ?? do_rescale ?? null) === null && !rescale_factor && !config.do_flip_channel_order;
  if (!normalizes && (do_normalize === true || isSilent)) return undefined;
  const factor = do_rescale === false ? 1 : (rescale_factor ?? 1 / 255);
  const [mean, std] = [normalizes ? means! : 0, normalizes ? deviations! : 1].map((values) => [values].flat());
  // EfficientNet's processor can shift by 1 after rescaling, and divide by the deviations a second time.
  const shift = config.rescale_offset && do_rescale !== false ? 1 : 0;
  const again = config.include_top ? [deviations ?? 1].flat() : [1];
  const list = (of: (at: (values: number[]) => number) => number) => {
    const values = [0, 1, 2].map((channel) => of((given) => given[channel % given.length]!) / factor);
    return (config.do_flip_channel_order ? values.reverse() : values).join();
  };
  const order = config.do_flip_channel_order ? "bgr" : "rgb";
  const preprocess = `raw ${order} mean=${list((at) => at(mean!) + shift)} std=${list((at) => at(std!) * at(again))}`;
  return {
    preprocess: formatPreprocessing(parsePreprocessing(preprocess)),
    reason: `its ${file} says so`,
    isStated: true,
  };
}
