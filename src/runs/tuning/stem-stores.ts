// What fine-tuning reads: inside a store, a further one for each backbone that is tuned, with its stem's maps and its tail.
import { mkdir, readdir, readFile, rm, statfs } from "node:fs/promises";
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
/** Images in record files, which have no headers, are tiny. */
const RECORD_SIZE = { width: 32, height: 32 };
const STEM_FOLDER = /^tuning-[0-9a-f]{12}$/;

/** `asked` is all that it follows from, so that a store which has it need not load the model again. */
export interface PlannedStem {
  stem: Backbone;
  tail: Tail;
  /** Of its folder. It follows from the stem and the tail, so another never takes its place. */
  name: string;
  viewing: Viewing;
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
  { folder: store, previous }: Pick<StoreWriter, "folder" | "previous">,
  listing: ImageListing,
  options: Resolved["values"],
  job: Featurizing,
) {
  const planned: PlannedStem[] = [];
  let needed = 0;
  const [blocks, viewing] = [options.fineTune as number | true, viewingOf(options, true)];
  for (const { info, isSized } of await backbonesToTune(chosen, options, job.monitor)) {
    const typicalSize = isSized ? undefined : ((await typicalSizeOf(listing, job.monitor)) ?? RECORD_SIZE);
    const asked = { fingerprint: info.quantizedFrom ?? info.fingerprint, blocks, ...(typicalSize && { typicalSize }) };
    const known = previous?.contents?.stems?.find((one) => isDeepStrictEqual(one.asked, asked));
    const earlier = known && (await openStem(join(store, known.name)).catch(() => undefined));
    const { stem, tail } = earlier ?? (await loadStem({ info, blocks, typicalSize }, job.monitor));
    const name = `tuning-${sha256(stem.info.fingerprint, String(tail.blocks), String(stem.info.decodesQuickly)).slice(0, 12)}`;
    planned.push({ stem, tail, name, viewing, asked });

    const training = listing.images.filter(({ split }) => split === "train").length;
    const rows = listing.images.length + (viewing.count - 1) * training;
    const disk = 2 * sizeOf(tail.spec.input) * rows;
    // While its parts are merged, a store is there twice.
    const had = isDeepStrictEqual(known?.viewing, viewing) ? (earlier?.store.examples.length ?? 0) : 0;
    needed += 2 * disk * Math.max(0, 1 - had / listing.images.length);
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

/** The stems' stores while they are filled. Like the store around them, they change only when they are committed. */
export class StemDrafts {
  readonly #drafts: { writer: StoreWriter; draft?: Store }[] = [];

  async fill(
    planned: PlannedStem[],
    { folder, contents, examples, manifest }: Store,
    job: Featurizing,
    compact: boolean,
  ) {
    for (const { stem, tail, name, viewing } of planned) {
      await mkdir(join(folder, name), { recursive: true });
      const writer = await StoreWriter.open(join(folder, name));
      const place = this.#drafts.push({ writer }) - 1;
      const file = encodeSafetensors(tail.tensors);
      const facts: Facts = { spec: tail.spec, blocks: tail.blocks, dimension: tail.dimension, sha256: sha256(file) };
      const begin: Featurizing["begin"] = async ({ columns, whiteLevel }) => {
        await writer.begin(
          { task: "tuning", backbone: stem.info, columns, whiteLevel, options: { tail: facts } },
          { force: true },
        );
        await writeFileAtomic(join(writer.folder, TAIL_FILE), file);
        return { writer, backbone: { info: stem.info, path: await writer.keepBackbone(stem) } };
      };
      const monitor: Monitor = {
        ...silent(job.monitor),
        emit: (event) => void (event.type === "progress" && job.monitor.emit({ ...event, stage: "views" })),
      };
      const listing = { root: contents.root!, images: examples, skipped: [], layout: "a store" };
      const whiteLevel = manifest.whiteLevel ?? FULL_WHITE;
      const own = { ...job, monitor, begin, viewing, strict: true, whiteLevel, check: () => undefined };
      const { examples: stored } = await storeImages(listing, stem, own);
      job.monitor.signal?.throwIfAborted();
      const ownContents = { root: contents.root, classes: [], skipped: [], viewing, details: undefined };
      this.#drafts[place]!.draft = await writer.draft(ownContents, stored, { compact });
    }
  }

  /** Commits them and the `outer` store, and then removes the stems that it no longer has and no training reads. */
  async commit(outer: StoreWriter, store: Store): Promise<void> {
    for (const { writer, draft } of this.#drafts) await writer.commit(draft!);
    await outer.commit(store);
    for (const name of await readdir(store.folder)) {
      const isStale = STEM_FOLDER.test(name) && !store.contents.stems?.some((stem) => stem.name === name);
      if (isStale && !(await isBeingRead(join(store.folder, name))))
        await rm(join(store.folder, name), { recursive: true, force: true });
    }
  }

  get hasNewRows(): boolean {
    return this.#drafts.some(({ writer }) => writer.hasNewRows);
  }

  async discard(): Promise<void> {
    for (const { writer } of this.#drafts.splice(0)) {
      await writer.discard().finally(() => writer.close());
      if (!writer.previous) await rm(writer.folder, { recursive: true, force: true });
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#drafts.map(({ writer }) => writer.close()));
  }
}

export interface OpenStem extends Pick<PlannedStem, "stem" | "tail"> {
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

/** Refuses a store that was made without stems, or with those of other blocks. */
export function checkStems({ folder, manifest }: Store, blocks: number | true): void {
  const made = manifest.options.fineTune;
  if (!made || (blocks !== true && made !== true && blocks !== made)) {
    throw new InputError(
      `${folder} was made ${made ? `with --fine-tune ${JSON.stringify(made)}` : "without --fine-tune"}, so it lacks what the tuned blocks read. Run "headstart featurize" on the images again, with --fine-tune${blocks === true ? "" : ` ${blocks}`}.`,
    );
  }
}

export type Stems = (OpenStem & { own: (example: StoredExample) => StoredExample })[];

/** Lends `use` a store's stems, each with the way from an example to its own. Meanwhile no featurizing removes their rows. */
export async function withStems<Result>(
  { folder, contents, examples }: Store,
  blocks: number | true,
  use: (stems: Stems) => Promise<Result>,
) {
  const listed = contents.stems ?? [];
  const releases = await Promise.all(listed.map(({ name }) => markAsRead(join(folder, name))));
  try {
    const stems: Stems = [];
    for (const { name, viewing } of listed) {
      const opened = await openStem(join(folder, name));
      const byPath = new Map(opened.store.examples.map((example) => [example.path, example]));
      const fits =
        examples.every(({ path, key }) => byPath.get(path)?.key === key) &&
        isDeepStrictEqual(opened.store.contents.viewing, viewing);
      if (!fits || ![true, opened.tail.blocks].includes(blocks))
        throw new InputError(
          `${opened.store.folder} holds other images, views or blocks than are asked for. Run "headstart featurize" on the images again.`,
        );
      stems.push({ ...opened, own: ({ path }) => byPath.get(path)! });
    }
    return await use(stems);
  } finally {
    await Promise.all(releases.map((release) => release()));
  }
}
