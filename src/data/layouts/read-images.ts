import { setImmediate } from "node:timers/promises";
import { sha256 } from "../../io/sha256.js";
import type { LabelledImage } from "../dataset.js";
import { UnreadableImageError } from "../images/unreadable-image.js";
import { evenSample } from "../sample.js";
import { MOST_REQUESTS } from "../sources/s3.js";
import { splitRank } from "../splits/assign.js";
import { ImageReader } from "./image-reader.js";

const READ_AHEAD = 16;

export interface ReadImage<Item> {
  item: Item;
  bytes?: Uint8Array | undefined;
  failure?: string | undefined;
}

export async function readImage(path: string, reader: ImageReader): Promise<Omit<ReadImage<unknown>, "item">> {
  try {
    return { bytes: await reader.read(path) };
  } catch (error) {
    if (error instanceof UnreadableImageError) return { failure: error.message };
    throw error;
  }
}

/** Reads the items' images, several at a time and in order. Those that `isKnown` pass by unread. */
export async function* readImages<Item extends { path: string }>(
  items: readonly Item[],
  reader: ImageReader,
  isKnown?: (item: Item) => boolean,
): AsyncGenerator<ReadImage<Item>> {
  const read = async (item: Item) => ({ item, ...(!isKnown?.(item) && (await readImage(item.path, reader))) });
  const ahead = items.length > 0 && reader.isInBucket(items[0]!.path) ? MOST_REQUESTS : READ_AHEAD;
  const pending: Promise<ReadImage<Item>>[] = [];
  try {
    for (let [done, next] = [0, 0]; done < items.length; done++) {
      // A failure is thrown when its turn comes.
      for (; next < Math.min(items.length, done + ahead); next++) {
        pending.push(read(items[next]!));
        pending.at(-1)!.catch(() => undefined);
      }
      yield await pending.shift()!;
      // Known and cached files wait for nothing, and signals and heartbeats must still get their turn.
      if (done % READ_AHEAD === READ_AHEAD - 1) await setImmediate();
    }
  } finally {
    if (ahead === READ_AHEAD) await Promise.allSettled(pending);
  }
}

/**
 * About so many readable images of each group, for choices that are made before the splits are. They are those of a
 * larger sample that would be the last to be held out, so that they stay in training unless over half is held out.
 */
export async function trainingSample(root: string, groups: LabelledImage[][], count: number, seed: number) {
  const reader = new ImageReader(root);
  const sample: { item: LabelledImage; bytes: Uint8Array }[] = [];
  try {
    for (const group of groups) {
      const ranked = [];
      for await (const { item, bytes } of readImages(
        evenSample(
          group.filter(({ split }) => split === "train"),
          2 * count,
        ),
        reader,
      )) {
        if (bytes) ranked.push({ item, bytes, rank: splitRank(sha256(bytes), seed) });
      }
      sample.push(...ranked.sort((a, b) => b.rank - a.rank).slice(0, Math.ceil(ranked.length / 2)));
    }
    return sample;
  } finally {
    await reader.close();
  }
}
