// Cameras and scanners put 10, 12 or 14 bits into 16-bit files. Read as 16 bits, such images are nearly black.
import { evenSample } from "../sample.js";
import { brightestSample, FULL_WHITE } from "./decode.js";
import { unlessUnreadable } from "./unreadable-image.js";

const LEVELS = [8, 10, 12, 14].map((bits) => 2 ** bits - 1);
const MAY_BE_DEEP = /\.(png|tiff?|p[gpn]m)$|\/[^./]*$|^[^.]*$/i;
const AT_ONCE = 4;
const SAMPLES = { first: 32, most: 400 };
// A few images with a caption burnt in must not darken all the others.
const COVERED = 0.98;

/** The value that stands for white in the 16-bit images among these files, judged by a sample. */
export async function findWhiteLevel(
  paths: readonly string[],
  read: (path: string) => Promise<Uint8Array>,
  bands?: number[],
): Promise<number> {
  const candidates = paths.filter((path) => MAY_BE_DEEP.test(path));
  const peaksOf = async (count: number) => {
    const [sample, peaks] = [evenSample(candidates, count), [] as (number | undefined)[]];
    const peakOf = (path: string) =>
      read(path)
        .then((bytes) => brightestSample(bytes, bands))
        .catch(unlessUnreadable);
    for (let at = 0; at < sample.length; at += AT_ONCE)
      peaks.push(...(await Promise.all(sample.slice(at, at + AT_ONCE).map(peakOf))));
    return peaks.filter((peak) => peak !== undefined).sort((a, b) => a - b);
  };
  const levelOf = (peaks: number[]) =>
    LEVELS.find((level) => level >= peaks[Math.ceil(COVERED * peaks.length) - 1]!) ?? FULL_WHITE;
  const first = await peaksOf(SAMPLES.first);
  const isSettled = candidates.length <= SAMPLES.first || !LEVELS.some((level) => level >= first[first.length >> 1]!);
  return levelOf(isSettled ? first : await peaksOf(SAMPLES.most));
}

/** "12-bit values (white is 4095)". */
export const describeLevel = (level: number) => `${Math.log2(level + 1)}-bit values (white is ${level})`;
