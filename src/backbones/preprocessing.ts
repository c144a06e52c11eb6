import { InputError } from "../errors.js";

/** A model gets (pixel - mean) / std, with pixels from 0 to 255. Both lists are in the model's channel order. */
export interface Preprocessing {
  mean: number[];
  std: number[];
  isBgr: boolean;
}

const PRESETS = new Map<string, Preprocessing>([
  ["tf", fromRange(-1, 1)],
  ["unit", fromRange(0, 1)],
  ["raw", fromRange(0, 255)],
  ["torch", { mean: [123.675, 116.28, 103.53], std: [58.395, 57.12, 57.375], isBgr: false }],
  ["caffe", { mean: [103.939, 116.779, 123.68], std: [1, 1, 1], isBgr: true }],
]);

const SYNONYMS = new Map([
  ["imagenet", "torch"],
  ["pytorch", "torch"],
  ["torchvision", "torch"],
  ["tensorflow", "tf"],
  ["mobilenet", "tf"],
  ["inception", "tf"],
  ["none", "raw"],
]);

const NUMBER = String.raw`[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?`;
const RANGE = new RegExp(String.raw`^[[(]?\s*(${NUMBER})\s*(?:,|\.\.|-|:|to)\s*(${NUMBER})\s*[\])]?$`);
const SETTING = new RegExp(String.raw`(mean|std)\s*[=:]\s*[[(]?\s*(${NUMBER}(?:\s*,\s*${NUMBER})*)\s*[\])]?`, "g");

/** Reads a preset, a range such as `[-1,1]`, or `bgr mean=104,117,123 std=1` with any of its parts left out. */
export function parsePreprocessing(text: string): Preprocessing {
  const refuse = (cause: string) =>
    new InputError(
      `--preprocess "${text}" ${cause}. Use tf ([-1,1]), unit ([0,1]), raw ([0,255]), torch (ImageNet mean and ` +
        `deviation), caffe (BGR minus means), a range such as [-1,1], or the form "bgr mean=104,117,123 std=1".`,
    );
  const lowerCase = text.toLowerCase().replace(/[−–]/g, "-");
  const orders = lowerCase.match(/\b(bgr|rgb)\b/g) ?? [];
  const settings = [...lowerCase.matchAll(SETTING)];
  const rest = lowerCase
    .replace(SETTING, "")
    .replace(/\b(bgr|rgb)\b/, "")
    .replace(/^[\s,;]+|[\s,;]+$/g, "");
  const isBare = rest === "" && orders.length + settings.length > 0;
  const base = isBare ? fromRange(0, 255) : presetOrRange(rest);
  if (!base) throw refuse("is not understood");
  if (settings.length === 0) {
    const isBgr = orders.length > 0 ? orders[0] === "bgr" : base.isBgr;
    if (isBgr === base.isBgr) return base;
    return { mean: base.mean.toReversed(), std: base.std.toReversed(), isBgr };
  }

  const given = new Map(settings.map(([, key, list]) => [key, list!.split(",").map(Number)]));
  if (given.size < settings.length) throw refuse("gives a setting twice");
  const [mean, std] = [given.get("mean") ?? [0], given.get("std") ?? [1]].map((values) => {
    if (values.length !== 1 && values.length !== 3) throw refuse("needs one or three numbers in each list");
    return [0, 1, 2].map((channel) => values[channel % values.length]!);
  }) as [number[], number[]];
  if (!std.every((value) => value > 0) || ![...mean, ...std].every(Number.isFinite)) {
    throw refuse("needs finite numbers, and deviations above 0");
  }
  // torchvision and Hugging Face state their statistics for pixels in [0, 1]; nobody scales 0-255 up.
  const isForUnitPixels = isBare && mean.every((value) => Math.abs(value) <= 1) && std.every((value) => value < 1);
  const pixels = isForUnitPixels ? fromRange(0, 1) : base;
  return {
    mean: mean.map((value, channel) => rounded(pixels.mean[channel]! + value * pixels.std[channel]!)),
    std: std.map((value, channel) => rounded(value * pixels.std[channel]!)),
    isBgr: orders.length > 0 ? orders[0] === "bgr" : base.isBgr,
  };
}

/** The one spelling of a preprocessing, which `parsePreprocessing` reads back. */
export function formatPreprocessing(preprocessing: Preprocessing): string {
  const spell = ({ mean, std, isBgr }: Preprocessing) =>
    `raw ${isBgr ? "bgr" : "rgb"} mean=${mean.join()} std=${std.join()}`;
  const spelling = spell(preprocessing);
  return [...PRESETS].find(([, preset]) => spell(preset) === spelling)?.[0] ?? spelling;
}

function presetOrRange(text: string): Preprocessing | undefined {
  const range = RANGE.exec(text);
  if (!range) return PRESETS.get(SYNONYMS.get(text) ?? text);
  const [low, high] = [Number(range[1]), Number(range[2])];
  return low < high && Number.isFinite(high - low) ? fromRange(low, high) : undefined;
}

function fromRange(low: number, high: number): Preprocessing {
  const std = 255 / (high - low);
  const thrice = (value: number) => new Array<number>(3).fill(rounded(value));
  return { mean: thrice(-low * std), std: thrice(std), isBgr: false };
}

/** Without the noise of float arithmetic, so that two spellings of one preprocessing compare equal. */
function rounded(value: number): number {
  return Number(value.toPrecision(9)) + 0;
}
