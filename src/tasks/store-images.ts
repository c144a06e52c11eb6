import { join } from "node:path";
import type { ImageListing, LabelledImage, Skipped } from "../datasets/dataset.js";
import { ImageReader } from "../datasets/image-reader.js";
import { UnreadableImageError } from "../datasets/unreadable-image.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { sha256 } from "../io/sha256.js";
import type { StoredExample } from "../store/manifest.js";
import type { Row, StoreWriter } from "../store/store-writer.js";
import { counted, someOf } from "../wording.js";
import { embedImages, readImages, type Passing } from "./embed-images.js";
import type { BackboneFile, Context } from "./task.js";

export interface ImageSource<Image extends LabelledImage> extends ImageListing {
  images: Image[];
  /** Columns that do not come from the backbone. They are part of a row's identity. An `UnreadableImageError` skips the image. */
  otherColumns?(image: Image, bytes: Uint8Array): Promise<Row>;
}

export interface StoredImages {
  examples: StoredExample[];
  skipped: Skipped[];
  computed: number;
}

/** Puts through the backbone each image whose content the store has not seen. */
export async function storeImages<Image extends LabelledImage>(
  source: ImageSource<Image>,
  { writer, backbone, strict }: { writer: StoreWriter; backbone: BackboneFile; strict: boolean },
  { executor, monitor }: Context,
): Promise<StoredImages> {
  const result: StoredImages = { examples: [], skipped: [], computed: 0 };
  const skip = (file: Skipped) => skipOrStop(result.skipped, file, strict, source.root);
  source.skipped.forEach(skip);

  // For each content first met in this call: why it was unreadable, once that is known.
  const attempted = new Map<string, string | undefined>();
  const reader = new ImageReader(source.root);
  async function* identified(): AsyncGenerator<Passing<{ image: Image; key: string; others?: Row }>> {
    for await (const { item: image, bytes, failure } of readImages(source.images, reader)) {
      monitor.signal?.throwIfAborted();
      let others: Row | undefined;
      try {
        others = bytes && (await source.otherColumns?.(image, bytes));
      } catch (error) {
        if (!(error instanceof UnreadableImageError)) throw error;
        yield { item: { image, key: "" }, failure: error.message };
        continue;
      }
      const key = bytes ? sha256(bytes, ...Object.values(others ?? {})) : "";
      const isNew = bytes !== undefined && writer.rowOf(key) === undefined && !attempted.has(key);
      if (isNew) attempted.set(key, undefined);
      yield isNew ? { item: { image, key, others }, bytes } : { item: { image, key }, failure };
    }
  }

  try {
    let done = 0;
    for await (const { item, row, failure } of embedImages(identified(), backbone, executor)) {
      const { image, key, others } = item;
      if (row) await writer.add(key, { ...row, ...others });
      if (failure !== undefined) attempted.set(key, failure);
      const stored = writer.rowOf(key);
      if (stored === undefined) skip({ path: image.path, reason: attempted.get(key)! });
      else {
        result.examples.push({ path: image.path, label: image.label, split: image.split, key, row: stored });
        if (attempted.has(key)) result.computed++;
      }
      monitor.emit({ type: "progress", stage: "featurize", done: ++done, total: source.images.length, unit: "images" });
    }
  } finally {
    await reader.close();
  }
  if (result.examples.length === 0) throw nothingReadable(source.root, result.skipped);
  noticeSkipped(result.skipped, monitor);
  return result;
}

export function skipOrStop(skipped: Skipped[], file: Skipped, strict: boolean, root = ""): void {
  if (strict) {
    throw new InputError(
      `Cannot read ${join(root, file.path)}: ${file.reason}. Remove it, or leave out --strict to skip it.`,
    );
  }
  skipped.push(file);
}

export function nothingReadable(place: string, skipped: readonly Skipped[]): InputError {
  const causes = skipped.length > 0 ? `: ${describeSkipped(skipped)}` : "";
  return new InputError(
    `No readable image in ${place}${causes}. Give JPEG, PNG, WebP, GIF, TIFF, AVIF, BMP or HEIC files.`,
  );
}

export function noticeSkipped(skipped: readonly Skipped[], monitor: Monitor): void {
  if (skipped.length === 0) return;
  const message = `Skipped ${counted(skipped.length, "file")}: ${describeSkipped(skipped)}.`;
  monitor.emit({ type: "notice", code: "skipped-files", message });
}

function describeSkipped(skipped: readonly Skipped[]): string {
  return someOf(
    skipped.map(({ path, reason }) => `${path} (${reason})`),
    10,
  );
}
