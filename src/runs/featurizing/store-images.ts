import { setImmediate } from "node:timers/promises";
import { type Backbone, type BackboneFile, DEPTHS } from "../../backbones/backbone.js";
import { MAPS } from "../../backbones/tail.js";
import type { ImageListing, LabelledImage, Skipped } from "../../data/dataset.js";
import { UnreadableImageError } from "../../data/images/unreadable-image.js";
import { chooseWhiteLevel } from "../../data/layouts/choose-white.js";
import { ImageReader } from "../../data/layouts/image-reader.js";
import { readImage, readImages } from "../../data/layouts/read-images.js";
import { noticeUnreadParts } from "../../data/layouts/unread-parts.js";
import { buckets } from "../../data/sources/bucket.js";
import { chosenSplit, sortedLabels } from "../../data/splits/stored-splits.js";
import { type ColumnSpec, IMAGE } from "../../data/store/manifest.js";
import { keyOfImage, readStamps, stampOf } from "../../data/store/stamps.js";
import type { Row } from "../../data/store/store-writer.js";
import { type Size, sizeOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { emitNotices, type Monitor } from "../../events.js";
import { isInBucket, join, resolve } from "../../io/paths.js";
import { sha256 } from "../../io/sha256.js";
import { withoutUndefined } from "../../options.js";
import { counted, nameSome, noticesOf, someOf } from "../../wording.js";
import type { Featurized, Featurizing } from "../task.js";
import { embedImages, type Passing } from "./embed-images.js";
import { asStoredIn } from "./stored-others.js";
import { timeForecast } from "./time-forecast.js";

export interface ImageSource<Image extends LabelledImage> extends ImageListing {
  images: Image[];
  /** By default, the images' labels. */
  classes?: string[];
  /** Columns that do not come from the image. They are part of a row's identity. An `UnreadableImageError` skips the image. */
  others?: {
    columns: Record<string, ColumnSpec>;
    read(image: Image, bytes: Uint8Array): Promise<Row>;
    /** For columns that can be written in several ways. */
    isSame?: (one: Row, other: Row) => boolean;
  };
}

type StoredImages = Omit<Featurized, "classes" | "details">;

/** Adds a row for each image whose content the store has not seen: a backbone's outputs, or else pixels of that size. */
export async function storeImages<Image extends LabelledImage>(
  source: ImageSource<Image>,
  maker: Backbone | BackboneFile | Size,
  job: Featurizing,
): Promise<StoredImages> {
  const { executor, monitor, strict, evaluation } = job;
  const images = evaluation
    ? chosenSplit(source.images, evaluation.split, monitor).filter(({ path }) => evaluation.only?.has(path) ?? true)
    : source.images;
  job.check({ root: source.root, examples: images, classes: source.classes ?? sortedLabels(images) });
  const { width, height } = "info" in maker ? maker.info : maker;
  const shapes = Object.entries("info" in maker ? maker.info.outputs : { [IMAGE]: [height, width, 3] });
  const typeOf = (name: string) => (!("info" in maker) ? "uint8" : name === MAPS ? "float16" : "float32");
  const columns = {
    ...Object.fromEntries(shapes.map(([name, shape]) => [name, { type: typeOf(name), shape }] as const)),
    ...source.others?.columns,
  };
  const reader = new ImageReader(source.root, { mayBlock: true });
  const isLevelKept = job.whiteLevel !== undefined;
  const whiteLevel = await chooseWhiteLevel(isLevelKept ? [] : images, reader, job, monitor).finally(() =>
    reader.close(),
  );
  const { writer, backbone } = await job.begin({ columns, whiteLevel, ...("info" in maker && { backbone: maker }) });

  const dimension = shapes.reduce((sum, [name, shape]) => sum + (name === DEPTHS ? 0 : sizeOf(shape)), 0);
  const result: StoredImages = { root: source.root, examples: [], skipped: [], computed: 0, dimension };
  const skip = (file: Skipped) => skipOrStop(result.skipped, file, strict, source.root);
  source.skipped.forEach(skip);

  // A row that is made of more than its image has no one file to stamp.
  const [earlier, stamps] = [await readStamps(writer.folder), new Map<Image, string>()];
  const { viewing } = job;
  const placeOf = ({ path }: Image) => resolve(source.root, path);
  // An object may have changed since it was listed, and its reading has said how.
  const keepStamp = (image: Image, key: string) => {
    const before = stamps.get(image);
    const stamp = before && isInBucket(placeOf(image)) ? stampOf(placeOf(image)) : before;
    stamps.delete(image);
    if (stamp && key) writer.stamps.set(stamp, key);
  };
  const viewKeysOf = ({ split }: LabelledImage, key: string) =>
    viewing && split === "train"
      ? Array.from({ length: viewing.count - 1 }, (_, view) =>
          sha256(JSON.stringify([key, viewing.seed, view, viewing.mayMirror])),
        )
      : [];
  const isKnown = (image: Image) => {
    const stamp = source.others ? undefined : stampOf(placeOf(image));
    if (stamp) stamps.set(image, stamp);
    const key = earlier.get(stamp ?? "") ?? "";
    return [key, ...viewKeysOf(image, key)].every((own) => writer.rowOf(own) !== undefined);
  };
  // Views and masks are named by the image's hash, so the run must read those images itself.
  const objects = new Map<Image, Passing<unknown>["object"]>();
  const isLeftToWorkers = (image: Image) => {
    const path = placeOf(image);
    const version = !viewing && !source.others && executor.mayFetch?.(path) && buckets.versionOf(path);
    if (version) objects.set(image, { ...version, path, read: () => readImage(image.path, reader) });
    return Boolean(version);
  };
  const known = new Set<Image>();
  // In a new store nothing is known, so each file is stamped when its turn comes, and the workers start sooner.
  for (const [at, image] of earlier.size > 0 ? images.entries() : []) {
    if (isKnown(image)) known.add(image);
    if (at % 1024 === 1023)
      await setImmediate(undefined, { signal: monitor.signal }).catch(() => monitor.signal?.throwIfAborted());
  }
  const fresh = images.filter((image) => !known.has(image));
  writer.rowsToCome = fresh.reduce((rows, { split }) => rows + (viewing && split === "train" ? viewing.count : 1), 0);
  const asStored = source.others?.isSame && asStoredIn(writer.folder, source.others.isSame);
  // For each content first met in this call: why it was unreadable, once that is known.
  const attempted = new Map<string, string | undefined>();
  async function* identified(): AsyncGenerator<
    Passing<{ image: Image; key: string; imageKey?: string; others?: Row; isView?: boolean }>
  > {
    for await (const { item: image, bytes, failure } of readImages(
      images,
      reader,
      (one) => (earlier.size > 0 ? known.has(one) : isKnown(one)) || isLeftToWorkers(one),
    )) {
      monitor.signal?.throwIfAborted();
      const object = objects.get(image);
      if (objects.delete(image)) {
        yield { item: { image, key: "" }, object };
        continue;
      }
      let others: Row | undefined;
      try {
        others = bytes && (await source.others?.read(image, bytes));
        if (asStored && others && writer.rowOf(keyOfImage(bytes!, ...Object.values(others))) === undefined)
          others = await asStored(image.path, others);
      } catch (error) {
        if (!(error instanceof UnreadableImageError)) throw error;
        yield { item: { image, key: "" }, failure: error.message };
        continue;
      }
      const key = bytes
        ? keyOfImage(bytes, ...Object.values(others ?? {}))
        : failure === undefined
          ? earlier.get(stamps.get(image)!)!
          : "";
      keepStamp(image, key);
      const isNew = bytes !== undefined && writer.rowOf(key) === undefined && !attempted.has(key);
      if (isNew) attempted.set(key, undefined);
      const item = { image, key, imageKey: bytes && others && sha256(bytes) };
      const row = isNew && "rows" in maker ? maker.rows?.get(key) : undefined;
      yield isNew ? { item: { ...item, others }, ...(row ? { row } : { bytes }) } : { item, failure };
      for (const view of bytes ? viewKeysOf(image, key) : []) {
        if (writer.rowOf(view) !== undefined || attempted.has(view)) continue;
        attempted.set(view, undefined);
        yield { item: { image, key: view, isView: true }, bytes, view: { key: view, mayMirror: viewing!.mayMirror } };
      }
    }
  }

  try {
    if (isLevelKept) await chooseWhiteLevel(fresh, reader, job, monitor);
    await noticeUnreadParts(fresh, reader, job.bands, monitor);
    // Only a worker that is there can say what it would fetch.
    if (isInBucket(source.root) && fresh.length > 0) await executor.connectedThreads?.();
    let done = 0;
    const forecast = timeForecast(images.length, "rows" in maker ? maker.rows : undefined, monitor);
    for await (const { item, row, failure, object, key = item.key } of embedImages(
      identified(),
      { width, height, backbone, whiteLevel },
      executor,
      images.length,
    )) {
      const { image, imageKey, others } = item;
      if (object) keepStamp(image, key);
      if (row && writer.rowOf(key) === undefined) {
        attempted.set(key, undefined);
        await writer.add(key, { ...row, ...others });
      }
      if (item.isView) continue;
      if (failure !== undefined) attempted.set(key, failure);
      const stored = writer.rowOf(key);
      if (stored === undefined) skip({ path: image.path, reason: attempted.get(key)! });
      else {
        const { path, label, labels, unsure, values, split, group } = image;
        result.examples.push({
          path,
          label,
          split,
          key,
          row: stored,
          ...withoutUndefined({ imageKey, labels, unsure, values, group, others: image.others }),
        });
        if (attempted.has(key)) result.computed++;
      }
      forecast(key, row !== undefined);
      monitor.emit({ type: "progress", stage: "featurize", done: ++done, total: images.length, unit: "images" });
    }
  } finally {
    await reader.close();
  }
  for (const example of result.examples) {
    const views = viewKeysOf(example, example.key).map((key) => writer.rowOf(key)!);
    if (views.length > 0) example.views = views;
  }
  if (result.examples.length === 0) throw nothingReadable(source.root, result.skipped);
  noticeSkipped(result.skipped, monitor);
  const classesOf = (some: LabelledImage[]) => new Set(some.flatMap(({ label, labels = [label] }) => labels));
  const read = classesOf(result.examples);
  const lost = [...classesOf(images)].filter((label) => !read.has(label));
  const notices = noticesOf({
    "class-unreadable":
      lost.length > 0 &&
      `No image of ${nameSome(lost, 10)} could be read, so ${lost.length > 1 ? "those classes are" : "that class is"} left out.`,
  });
  emitNotices(monitor, notices);
  return { ...result, notices, viewing };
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
  return someOf(skipped, 10, ({ path, reason }) => `${path} (${reason})`);
}
