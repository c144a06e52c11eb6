// What fine-tuning reads: inside a store, a further one for each backbone that is tuned, with its stem's maps and its tail.
import { existsSync } from "node:fs";
import { mkdir, readFile, rm, statfs } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Backbone, BackboneInfo } from "../../backbones/backbone.js";
import { loadBackbone } from "../../backbones/load.js";
import type { BackboneCandidate } from "../../backbones/options.js";
import { shortName } from "../../backbones/short-name.js";
import { loadStem, type Tail } from "../../backbones/stem.js";
import { tailSpec } from "../../backbones/tail.js";
import type { ImageListing } from "../../data/dataset.js";
import { FULL_WHITE } from "../../data/images/decode.js";
import { typicalSizeOf } from "../../data/inspection/shortcuts.js";
import { type StoredExample, type Viewing } from "../../data/store/manifest.js";
import { StoreWriter } from "../../data/store/store-writer.js";
import { Store } from "../../data/store/store.js";
import { sizeOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { silent } from "../../events.js";
import { bytes, duration } from "../../figures.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { isBeingRead, markAsRead } from "../../io/folder-lock.js";
import { spareMemory } from "../../io/machine.js";
import { decodeSafetensors, encodeSafetensors } from "../../io/safetensors.js";
import { sha256 } from "../../io/sha256.js";
import { counted } from "../../wording.js";
import { storeImages } from "../featurizing/store-images.js";
import type { Resolved, Values } from "../resolve-options.js";
import type { Featurizing } from "../task.js";
import { viewingOf } from "./options.js";
import { tuningCost } from "./tuning-problem.js";

const TAIL_FILE = "tail.safetensors";
/** The chosen backbone, and the cheapest of the candidates. */
const MOST_STEMS = 2;
/** Images in record files, which have no headers, are tiny. */
const RECORD_SIZE = { width: 32, height: 32 };
const folderOf = (store: string, place: number) => join(store, `tuning-${place}`);

/** `asked` is all that it follows from, so that a store which has it need not load the model again. */
export interface PlannedStem {
  stem: Backbone;
  tail: Tail;
  asked: object;
}

type Facts = Pick<Tail, "spec" | "blocks" | "dimension"> & { sha256: string };

/** The last of a list, which is taken for the cheapest, and the chosen one. A small model often gains the most by tuning. */
async function backbonesToTune(chosen: BackboneInfo, { backbones, imageSize }: Values, monitor: Monitor) {
  const [last, own] = [backbones?.at(-1), chosen.choice?.options as BackboneCandidate | undefined];
  // Only a size that the user asked for binds the stem.
  const isSized = imageSize !== undefined && imageSize !== own?.imageSize;
  if (!last || !own || last.backbone === own.backbone || chosen.choice!.isPartial) return [{ info: chosen, isSized }];
  const { info } = await loadBackbone({ ...last, ...(isSized && { imageSize }) }, silent(monitor));
  return [info, chosen].map((one) => ({ info: one, isSized }));
}

/** Divides the backbones, says what tuning them will take, and refuses what does not fit. */
export async function planStems(
  chosen: BackboneInfo,
  store: string,
  listing: ImageListing,
  options: Resolved["values"],
  job: Featurizing,
) {
  const planned: PlannedStem[] = [];
  let needed = 0;
  for (const [place, { info, isSized }] of (await backbonesToTune(chosen, options, job.monitor)).entries()) {
    const [blocks, folder] = [options.fineTune as number | true, folderOf(store, place)];
    const asked = { fingerprint: info.quantizedFrom ?? info.fingerprint, blocks, followsImages: !isSized };
    const earlier = await openStem(folder).catch(() => undefined);
    const isKnown = earlier && isDeepStrictEqual(earlier.store.manifest.options.asked, asked);
    const typicalSize =
      !isKnown && asked.followsImages ? ((await typicalSizeOf(listing, job.monitor)) ?? RECORD_SIZE) : undefined;
    const { stem, tail } = isKnown ? earlier : await loadStem({ info, blocks, typicalSize }, job.monitor);
    planned.push({ stem, tail, asked });

    const training = listing.images.filter(({ split }) => split === "train").length;
    const rows = listing.images.length + (viewingOf(options, true).count - 1) * training;
    const disk = 2 * sizeOf(tail.spec.input) * rows;
    // While its parts are merged, a store is there twice.
    needed += 2 * disk * Math.max(0, 1 - (isKnown ? earlier.store.examples.length / listing.images.length : 0));
    const { seconds, memory } = tuningCost(tail, training);
    const what = `${counted(tail.blocks, "block")} of ${shortName(info.name)} at ${stem.info.width}×${stem.info.height} pixels`;
    const fix = "Give a smaller --image-size, or --fine-tune fewer blocks";
    const { bavail, bsize } = await statfs(store);
    if (needed > bavail * bsize)
      throw new InputError(
        `Fine-tuning ${what} needs ${bytes(needed)} in ${store}, which has ${bytes(bavail * bsize)} free. ${fix}, or fewer --views.`,
      );
    if (memory > spareMemory())
      throw new InputError(
        `Fine-tuning ${what} needs about ${bytes(memory)} of memory, and ${bytes(spareMemory())} is free. ${fix}.`,
      );
    const threads = Math.max(1, job.executor.threads);
    const message = `Fine-tuning ${what} takes ${bytes(disk)} of disk, and roughly ${duration(seconds / threads)} on ${counted(threads, "thread")}.`;
    job.monitor.emit({ type: "notice", code: "tuning-cost", message });
  }
  return planned;
}

/** Gives each stem's store the rows of the examples. Rows that it had stay, so the store around it may still be discarded. */
export async function fillStems(
  planned: PlannedStem[],
  { folder: store, contents, examples, manifest }: Store,
  viewing: Viewing,
  job: Featurizing,
) {
  for (const [place, { stem, tail, asked }] of planned.entries()) {
    await mkdir(folderOf(store, place), { recursive: true });
    const writer = await StoreWriter.open(folderOf(store, place));
    const file = encodeSafetensors(tail.tensors);
    const facts: Facts = { spec: tail.spec, blocks: tail.blocks, dimension: tail.dimension, sha256: sha256(file) };
    const begin: Featurizing["begin"] = async ({ columns, whiteLevel }) => {
      await writer.begin(
        { task: "tuning", backbone: stem.info, columns, whiteLevel, options: { asked, tail: facts } },
        { force: true },
      );
      await writeFileAtomic(join(writer.folder, TAIL_FILE), file);
      return { writer, backbone: { info: stem.info, path: await writer.keepBackbone(stem) } };
    };
    const monitor = {
      ...silent(job.monitor),
      emit: (event: Parameters<typeof job.monitor.emit>[0]) =>
        void (event.type === "progress" && job.monitor.emit({ ...event, stage: "views" })),
    };
    try {
      const listing = { root: contents.root!, images: examples, skipped: [], layout: "a store" };
      const own = {
        ...job,
        monitor,
        begin,
        viewing,
        strict: true,
        whiteLevel: manifest.whiteLevel ?? FULL_WHITE,
        check: () => undefined,
      };
      const { examples: stored } = await storeImages(listing, stem, own);
      await writer.commit(
        await writer.draft({ root: contents.root, classes: [], skipped: [], viewing, details: undefined }, stored),
      );
    } finally {
      await writer.close();
    }
  }
}

/** One that a training still reads stays until the next featurizing. */
export async function removeStems({ folder: store, contents }: Store): Promise<void> {
  for (let place = contents.stems ?? 0; place < MOST_STEMS; place++)
    if (existsSync(folderOf(store, place)) && !(await isBeingRead(folderOf(store, place))))
      await rm(folderOf(store, place), { recursive: true, force: true });
}

export interface OpenStem extends Omit<PlannedStem, "asked"> {
  store: Store;
}

async function openStem(folder: string): Promise<OpenStem> {
  const store = await Store.open(folder);
  const { sha256: expected, spec, ...facts } = store.manifest.options.tail as Facts;
  const file = await readFile(join(folder, TAIL_FILE)).catch(() => undefined);
  if (!file || sha256(file) !== expected)
    throw new InputError(
      `${join(folder, TAIL_FILE)} is missing or damaged. Run the command that made the store again.`,
    );
  const stem = { info: store.manifest.backbone!, model: await readFile(store.backbonePath!) };
  return { store, stem, tail: { ...facts, spec: tailSpec.parse(spec), tensors: decodeSafetensors(file).tensors } };
}

/** A store's stems, each with the way from an example to its own. Refuses a store that was made without them. */
export async function openStems({ folder, manifest, contents, examples }: Store, blocks: number | true) {
  const made = manifest.options.fineTune;
  if (!made || (blocks !== true && made !== true && blocks !== made)) {
    throw new InputError(
      `${folder} was made ${made ? `with --fine-tune ${JSON.stringify(made)}` : "without --fine-tune"}, so it lacks what the tuned blocks read. Run "headstart featurize" on the images again, with --fine-tune${blocks === true ? "" : ` ${blocks}`}.`,
    );
  }
  const stems = [];
  for (let place = 0; place < (contents.stems ?? 1); place++) {
    const opened = await openStem(folderOf(folder, place));
    const byPath = new Map(opened.store.examples.map((example) => [example.path, example]));
    const fits =
      examples.every(({ path, key }) => byPath.get(path)?.key === key) && [true, opened.tail.blocks].includes(blocks);
    if (!fits)
      throw new InputError(
        `${opened.store.folder} holds other images or blocks than are asked for. Run "headstart featurize" on the images again.`,
      );
    stems.push({ ...opened, own: ({ path }: StoredExample) => byPath.get(path)! });
  }
  return stems;
}

/** Keeps a later featurizing from removing the stems' rows during `work`. */
export async function whileReading<Result>(stems: OpenStem[] = [], work: () => Promise<Result>): Promise<Result> {
  const releases = await Promise.all(stems.map(({ store }) => markAsRead(store.folder)));
  return work().finally(() => Promise.all(releases.map((release) => release())));
}
