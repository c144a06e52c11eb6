import { readdir, readFile, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Backbone, FEATURES } from "../../backbones/backbone.js";
import { InputError } from "../../errors.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { gathered } from "../../io/bytes.js";
import { linesOf } from "../../io/csv.js";
import { isBeingRead } from "../../io/folder-lock.js";
import { writeJsonFile } from "../../io/json-file.js";
import { claimFolder } from "../../io/output-folder.js";
import { Inspector } from "./integrity.js";
import type { Contents, Manifest, RowKind, StoredExample } from "./manifest.js";
import {
  backboneFile,
  dataFilesOf,
  EXAMPLES_FILE,
  fingerprintOf,
  IMAGE,
  keysFile,
  MANIFEST_FILE,
  PENDING_FILE,
  readManifest,
  STORE_FORMAT,
} from "./manifest.js";
import { type Chunks, ShardFiles } from "./shard-files.js";
import { writeStamps } from "./stamps.js";
import { readExamples, Store } from "./store.js";

export type Row = Record<string, Uint8Array>;

// Small partial shards bound what a killed featurization loses.
const PARTIAL = { rows: 2048, bytes: 64 * 2 ** 20, milliseconds: 2000 };
// Fewer bytes are merged in a moment, so they wait for the end.
const LEAST_EARLY_MERGE = 2 ** 28;
const DATA_FILE = /^(\w+)-((part)?\d{5,}\.(npy|txt)|[0-9a-f]{12}\.onnx)$/;

/**
 * Adds rows to a store. Until `commit`, a finished store stays as it was, and new rows are listed in a journal beside
 * its manifest. Both only ever name whole files, so a kill at any moment is safe.
 */
export class StoreWriter {
  readonly folder: string;
  /** The manifest that the folder held when it was opened. */
  readonly previous: Manifest | undefined;
  /** Set where no row may be added, and thrown at the first. */
  refusal: Error | undefined;
  /** About how many more rows will be added. Shards get smaller as it falls, so that little is left to merge at the end. */
  rowsToCome = Infinity;
  /** The keys of the files that were listed, by their stamps. `commit` saves them. */
  readonly stamps = new Map<string, string>();
  readonly #journal: { path: string; earlier: Buffer | undefined };
  readonly #unlock: () => Promise<void>;
  readonly #inspector: Inspector;
  readonly #rowOfKey = new Map<string, number>();
  #files!: ShardFiles;
  #manifest: Manifest | undefined;
  #rows = 0;
  #unwritten: { key: string; row: Row }[] = [];
  #flushing: Promise<void> | undefined;
  #merging: Promise<void> | undefined;
  #unmerged = 0;
  #writtenAt = performance.now();
  #hasNewRows = false;

  private constructor(
    folder: string,
    previous: Manifest | undefined,
    journal: { path: string; earlier: Buffer | undefined },
    unlock: () => Promise<void>,
  ) {
    this.folder = folder;
    this.previous = previous;
    this.#journal = journal;
    this.#unlock = unlock;
    this.#inspector = new Inspector(folder);
  }

  static async open(folder: string): Promise<StoreWriter> {
    const unlock = await claimFolder(folder, async () => (await readManifest(folder)) !== undefined);
    const previous = await readManifest(folder);
    const path = join(folder, previous?.contents ? PENDING_FILE : MANIFEST_FILE);
    return new StoreWriter(folder, previous, { path, earlier: await readFile(path).catch(() => undefined) }, unlock);
  }

  /** Whether this writer has computed anything that a later one could use. */
  get hasNewRows(): boolean {
    return this.#hasNewRows;
  }

  get rowsPerShard(): number {
    return this.#files.rowsPerShard;
  }

  /** The backbone that the store was made with, unless its file is damaged. */
  async storedBackbone(): Promise<Backbone | undefined> {
    const info = this.previous?.backbone;
    if (!info || (await this.#inspector.faultIn(this.previous, backboneFile(info)))) return undefined;
    return { info, model: await readFile(join(this.folder, backboneFile(info))) };
  }

  /** The examples of the finished store, if its rows are of the kind that is being added. */
  async earlierExamples(): Promise<StoredExample[] | undefined> {
    const { previous } = this;
    if (!previous?.contents || !isSameKind(this.#manifest!, previous)) return undefined;
    if (await this.#inspector.faultIn(previous, EXAMPLES_FILE)) return undefined;
    return readExamples(join(this.folder, EXAMPLES_FILE)).catch(() => undefined);
  }

  /** Keeps the whole rows already here if they are of the same kind. Others are replaced only with `force`. */
  async begin(kind: RowKind & Pick<Manifest, "input" | "options">, { force }: { force: boolean }): Promise<void> {
    const { previous, folder } = this;
    if (previous?.shards.length && !isSameKind(kind, previous) && !force) {
      throw new InputError(
        `${folder} holds ${describe(previous)}, which cannot be mixed with ${describe(kind) === describe(previous) ? `others${previous.backbone?.quantizedFrom ? " (its backbone-*.onnx is damaged or missing)" : ""}` : describe(kind)}. Choose another --out, or add --force to replace them.`,
      );
    }
    const pending = await readManifest(folder, PENDING_FILE).catch(() => undefined);
    const listed = [previous, pending].flatMap((manifest) => (manifest ? dataFilesOf(manifest) : []));
    this.#files = new ShardFiles(folder, kind.columns, this.#inspector.checksums, [
      ...listed,
      ...(await readdir(folder)),
    ]);
    this.#manifest = { ...STORE_FORMAT, ...kind, shards: [], contents: null, examples: 0 };
    for (const source of [previous, pending]) if (source && isSameKind(kind, source)) await this.#adopt(source);
    await this.#publish(this.#journal.path);
  }

  /** Keeps the prepared model with the rows that it makes, and returns its path. */
  async keepBackbone({ info, model }: Backbone): Promise<string> {
    const name = backboneFile(info);
    if (!this.#inspector.checksums.has(name)) await this.#files.writeFile(name, [model]);
    return resolve(this.folder, name);
  }

  rowOf(key: string): number | undefined {
    return this.#rowOfKey.get(key);
  }

  async add(key: string, row: Row): Promise<void> {
    if (this.refusal) throw this.refusal;
    this.#hasNewRows = true;
    this.#rowOfKey.set(key, this.#rows++);
    const count = this.#unwritten.push({ key, row });
    const { rowBytes, rowsPerShard } = this.#files;
    const isFull =
      ++this.#unmerged >= Math.min(rowsPerShard, Math.max(LEAST_EARLY_MERGE / rowBytes, --this.rowsToCome));
    const isDue = performance.now() - this.#writtenAt > PARTIAL.milliseconds;
    if (!isFull && !isDue && count < PARTIAL.rows && count * rowBytes < PARTIAL.bytes) return;
    // The workers go on while these rows are written. A failure is thrown by the next flush.
    await Promise.all([this.#flushing, isFull && this.#merging]);
    (this.#flushing = this.#writeUnwritten()).catch(() => undefined);
    if (!isFull) return;
    this.#unmerged = 0;
    // What cannot be merged now stays as it is, for `draft` to try again.
    this.#merging = this.#flushing.then(() => this.#mergeLatest()).catch(() => undefined);
  }

  /** Streams one whole shard. `keys` is called after the columns have been read. */
  async addShard(rows: number, columns: Record<string, Chunks>, keys: () => string[]): Promise<void> {
    this.#manifest!.shards.push(await this.#files.writeShard({ rows }, (column) => columns[column]!, keys));
    this.#rows += rows;
  }

  /** The store as `commit` will make it. It can be read already. `compact` leaves out the rows of no example. */
  async draft(contents: Contents, examples: StoredExample[], { compact = false } = {}): Promise<Store> {
    await this.#flush({ isLast: !compact });
    const isKept = new Uint8Array(this.#rows).fill(compact ? 0 : 1);
    for (const { row, views = [] } of examples) for (const own of [row, ...views]) isKept[own] = 1;
    const shards = [...this.#manifest!.shards];
    let [settled, firstRow] = [0, 0];
    const isSettled = (rows: number) => !isKept.subarray(firstRow, firstRow + rows).includes(0);
    while (shards[settled] && !shards[settled]!.isPartial && isSettled(shards[settled]!.rows))
      firstRow += shards[settled++]!.rows;
    shards.push(...(await this.#files.merge(shards.splice(settled), (row) => isKept[firstRow + row] === 1)));
    let kept = 0;
    const renumbered = Uint32Array.from(isKept, (flag) => (kept += flag) - 1);
    const moved = examples.map((example) => ({
      ...example,
      row: renumbered[example.row]!,
      ...(example.views && { views: example.views.map((row) => renumbered[row]!) }),
    }));
    return new Store(this.folder, { ...this.#manifest!, shards, contents, examples: examples.length }, contents, moved);
  }

  async commit({ manifest, examples }: Store): Promise<void> {
    const path = join(this.folder, MANIFEST_FILE);
    // While its examples are replaced the store says that it is unfinished, so that they never meet the old rows.
    this.#manifest = { ...manifest, contents: null, examples: 0 };
    await this.#publish(path);
    await rm(join(this.folder, PENDING_FILE), { force: true });
    await this.#files.writeFile(
      EXAMPLES_FILE,
      linesOf(examples, (example) => `${JSON.stringify(example)}\n`),
    );
    this.#manifest = manifest;
    await this.#publish(path);
    if (this.stamps.size > 0) await writeStamps(this.folder, this.stamps);
    await this.#removeUnlistedFiles();
  }

  /** Puts the folder back as it was found. */
  async discard(): Promise<void> {
    const { path, earlier } = this.#journal;
    this.#unwritten = [];
    await this.#flushing?.catch(() => undefined);
    if (this.#manifest) await (earlier ? writeFileAtomic(path, earlier) : rm(path, { force: true }));
  }

  /** Saves the rows added so far, even after a failure, and unlocks the folder. */
  async close(): Promise<void> {
    try {
      await this.#flush().finally(() => this.#manifest && this.#removeUnlistedFiles());
    } finally {
      await this.#unlock();
    }
  }

  async #adopt(source: Manifest): Promise<void> {
    const { shards } = this.#manifest!;
    if (source.backbone) await this.#inspector.faultIn(source, backboneFile(source.backbone));
    for (const shard of source.shards) {
      if (shards.some((other) => keysFile(other) === keysFile(shard))) continue;
      const keys = (await this.#inspector.faultInShard(source, shard)) ? [] : await this.#files.keysOf(shard);
      if (keys.length !== shard.rows) continue;
      for (const key of keys) this.#rowOfKey.set(key, this.#rows++);
      shards.push(shard);
    }
  }

  async #flush({ isLast = false } = {}): Promise<void> {
    await this.#merging;
    await this.#flushing;
    await this.#writeUnwritten(isLast);
  }

  /** The journal lists the result when it is next written. */
  async #mergeLatest(): Promise<void> {
    const { shards } = this.#manifest!;
    const first = shards.findLastIndex(({ isPartial }) => !isPartial) + 1;
    const partial = shards.slice(first);
    shards.splice(first, partial.length, ...(await this.#files.merge(partial, () => true)));
  }

  /** Rows that are all there is to write, and the last, need not be merged later. */
  async #writeUnwritten(isLast = false): Promise<void> {
    this.#writtenAt = performance.now();
    const added = this.#unwritten.splice(0);
    if (added.length === 0) return;
    const chunks = (column: string) => gathered(added.map(({ row }) => row[column]!));
    const isWhole = isLast && !this.#manifest!.shards.some(({ isPartial }) => isPartial);
    const keys = () => added.map(({ key }) => key);
    this.#manifest!.shards.push(
      await this.#files.writeShard({ rows: added.length, ...(!isWhole && { isPartial: true }) }, chunks, keys),
    );
    await this.#publish(this.#journal.path);
  }

  #publish(path: string): Promise<void> {
    const manifest = this.#manifest!;
    const names = [...dataFilesOf(manifest), ...(manifest.contents ? [EXAMPLES_FILE] : [])];
    const checksums = Object.fromEntries(names.map((name) => [name, this.#inspector.checksums.get(name)]));
    return writeJsonFile(path, { ...manifest, checksums });
  }

  /** While a reader is at work they stay, and the next writer removes them. */
  async #removeUnlistedFiles(): Promise<void> {
    if (await isBeingRead(this.folder)) return;
    const pending = await readManifest(this.folder, PENDING_FILE).catch(() => undefined);
    const listed = [await readManifest(this.folder), pending].flatMap((manifest) =>
      manifest ? dataFilesOf(manifest) : [],
    );
    const columns = ["keys", "backbone", ...Object.keys({ ...this.#manifest!.columns, ...this.previous?.columns })];
    for (const name of await readdir(this.folder)) {
      if (columns.includes(DATA_FILE.exec(name)?.[1] ?? "") && !listed.includes(name))
        await rm(join(this.folder, name));
    }
  }
}

/** Rows that were not made from images have no fingerprint, and are never mixed. */
function isSameKind(kind: RowKind, other: RowKind): boolean {
  const identity = (rows: RowKind) => [
    rows.task,
    rows.columns,
    rows.backbone?.depths,
    rows.backbone?.decodesQuickly,
    fingerprintOf(rows),
  ];
  return fingerprintOf(kind) !== "" && isDeepStrictEqual(identity(kind), identity(other));
}

function describe({ task, backbone, columns }: RowKind): string {
  if (columns[IMAGE]) return `pixels (${columns[IMAGE].shape.slice(0, 2).join("×")})`;
  if (!backbone) return columns[FEATURES] ? "imported embeddings" : `rows for --task ${task}`;
  const { name, layer, width, height, preprocess, framing, quantizedFrom } = backbone;
  return `features of ${name} (layer ${layer}, ${width}×${height}, preprocessing ${preprocess}, fit ${framing?.fit ?? "stretch"}${framing?.bands ? `, bands ${framing.bands.join()}` : ""}${quantizedFrom ? ", --fast" : ""})`;
}
