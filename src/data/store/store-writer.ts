import { createReadStream, existsSync } from "node:fs";
import { readdir, readFile, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { FEATURES } from "../../backbones/backbone.js";
import { byteLengthOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { linesOf } from "../../io/csv.js";
import { writeJsonFile } from "../../io/json-file.js";
import { NPY_HEADER_BYTES, npyHeader } from "../../io/npy.js";
import { claimFolder } from "../../io/output-folder.js";
import { backboneFile, damagedFileOf, fingerprintOf, IMAGE, keysFile, readManifest, shardFile } from "./manifest.js";
import { EXAMPLES_FILE, MANIFEST_FILE, STORE_FORMAT } from "./manifest.js";
import type { Contents, Manifest, RowKind, Shard, StoredExample } from "./manifest.js";

export type Row = Record<string, Uint8Array>;
type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

// Few large shards keep random reads cheap; small partial ones bound what a killed featurization loses.
const SHARD_BYTES = 2 ** 30;
const PARTIAL = { rows: 2048, bytes: 64 * 2 ** 20, milliseconds: 2000 };
const DATA_FILE = /^(\w+-(part)?\d{5,}\.(npy|txt)|backbone-[0-9a-f]{12}\.onnx)$/;

/** Adds rows to a store. The manifest on disk only ever names whole files, so a kill at any moment is safe. */
export class StoreWriter {
  readonly folder: string;
  /** What the folder held when it was opened. */
  readonly previous: Manifest | undefined;
  readonly #unlock: () => Promise<void>;
  readonly #rowOfKey = new Map<string, number>();
  #manifest!: Manifest;
  #published: Manifest | undefined;
  #rows = 0;
  #unwritten: { key: string; row: Row }[] = [];
  #writtenAt = performance.now();

  private constructor(folder: string, previous: Manifest | undefined, unlock: () => Promise<void>) {
    this.folder = folder;
    this.previous = this.#published = previous;
    this.#unlock = unlock;
  }

  static async open(folder: string): Promise<StoreWriter> {
    const unlock = await claimFolder(folder, async () => (await readManifest(folder)) !== undefined);
    return new StoreWriter(folder, await readManifest(folder), unlock);
  }

  /** Keeps the rows already here if they are of the same kind; replaces others only with `force`. */
  async begin(kind: RowKind & Pick<Manifest, "input" | "options">, { force }: { force: boolean }): Promise<void> {
    const { previous } = this;
    this.#manifest = { ...STORE_FORMAT, ...kind, shards: [], contents: null, examples: 0 };
    if (!previous?.shards.length) return this.#publish();
    const isSameKind =
      fingerprintOf(kind) === (fingerprintOf(previous) || "none") &&
      JSON.stringify([kind.task, kind.columns]) === JSON.stringify([previous.task, previous.columns]);
    if (isSameKind) return this.#adopt(previous);
    if (force) return;
    throw new InputError(
      `${this.folder} holds ${describe(previous)}, which cannot be mixed with ${describe(kind)}. Choose another --out, or add --force to replace them.`,
    );
  }

  /** Keeps the prepared model with the rows that it makes, and returns its path. */
  async keepBackbone(model: Uint8Array): Promise<string> {
    const path = resolve(this.folder, backboneFile(this.#manifest.backbone!.fingerprint));
    if (!existsSync(path)) await writeFileAtomic(path, model);
    return path;
  }

  rowOf(key: string): number | undefined {
    return this.#rowOfKey.get(key);
  }

  get rowsPerShard(): number {
    return Math.max(1, Math.floor(SHARD_BYTES / this.#rowBytes));
  }

  async add(key: string, row: Row): Promise<void> {
    this.#rowOfKey.set(key, this.#rows++);
    const count = this.#unwritten.push({ key, row });
    const isDue = performance.now() - this.#writtenAt > PARTIAL.milliseconds;
    if (isDue || count >= PARTIAL.rows || count * this.#rowBytes >= PARTIAL.bytes) await this.#flush();
  }

  /** Streams one whole shard. `keys` is called after the columns have been read. Nothing is visible before `finish`. */
  async addShard(rows: number, columns: Record<string, Chunks>, keys: () => string[]): Promise<void> {
    await this.#writeShard({ rows }, (column) => columns[column]!, keys);
    this.#rows += rows;
  }

  async finish(contents: Contents, examples: readonly StoredExample[]): Promise<void> {
    await this.#flush();
    await this.#mergePartialShards();
    await this.#publish();
    const lines = linesOf(examples, (example) => `${JSON.stringify(example)}\n`);
    await writeFileAtomic(join(this.folder, EXAMPLES_FILE), lines);
    this.#manifest = { ...this.#manifest, contents, examples: examples.length };
    await this.#publish();
  }

  /** Saves the rows added so far, even after a failure, and unlocks the folder. */
  async close(): Promise<void> {
    try {
      await this.#flush();
      await this.#removeUnlistedFiles();
    } finally {
      await this.#unlock();
    }
  }

  get #rowBytes(): number {
    return Object.values(this.#manifest.columns).reduce((bytes, column) => bytes + byteLengthOf(column), 0);
  }

  async #adopt(previous: Manifest): Promise<void> {
    for (const shard of previous.shards) {
      const keys = await this.#keysOf(shard).catch(() => []);
      if (keys.length !== shard.rows || (await damagedFileOf(this.folder, previous.columns, shard))) continue;
      for (const key of keys) this.#rowOfKey.set(key, this.#rows++);
      this.#manifest.shards.push(shard);
    }
    // Without a damaged shard the row numbers shift, and the old list of examples no longer holds.
    if (this.#manifest.shards.length < previous.shards.length) return;
    this.#manifest = { ...this.#manifest, contents: previous.contents, examples: previous.examples };
  }

  async #keysOf(shard: Shard): Promise<string[]> {
    return (await readFile(join(this.folder, keysFile(shard)), "utf8")).trimEnd().split("\n");
  }

  async #flush(): Promise<void> {
    const added = this.#unwritten.splice(0);
    if (added.length === 0) return;
    const chunks = (column: string) => [Buffer.concat(added.map(({ row }) => row[column]!))];
    await this.#writeShard({ rows: added.length, isPartial: true }, chunks, () => added.map(({ key }) => key));
    await this.#publish();
    this.#writtenAt = performance.now();
  }

  // No finished list of examples refers to a partial shard, so no reader can have one open.
  async #mergePartialShards(): Promise<void> {
    const partial = this.#manifest.shards.filter(({ isPartial }) => isPartial);
    this.#manifest.shards = this.#manifest.shards.filter(({ isPartial }) => !isPartial);
    while (partial.length > 0) {
      const group: Shard[] = [];
      let rows = 0;
      do {
        rows += partial[0]!.rows;
        group.push(partial.shift()!);
      } while (partial[0] && rows + partial[0].rows <= this.rowsPerShard);
      const keys = (await Promise.all(group.map((shard) => this.#keysOf(shard)))).flat();
      const chunks = (column: string) => rowsIn(group.map((shard) => join(this.folder, shardFile(column, shard))));
      await this.#writeShard({ rows }, chunks, () => keys);
    }
  }

  async #writeShard(size: Omit<Shard, "id">, chunksOf: (column: string) => Chunks, keys: () => string[]) {
    // Numbered after the shards of a store that is being replaced too: those stay whole until the new manifest is in place.
    const taken = [...(this.previous?.shards ?? []), ...this.#manifest.shards].filter(
      (other) => other.isPartial === size.isPartial,
    );
    const shard = { id: taken.reduce((next, { id }) => Math.max(next, id + 1), 0), ...size };
    for (const [column, { type, shape }] of Object.entries(this.#manifest.columns)) {
      const content = async function* () {
        yield npyHeader(type, [shard.rows, ...shape]);
        yield* chunksOf(column);
      };
      await writeFileAtomic(join(this.folder, shardFile(column, shard)), content());
    }
    await writeFileAtomic(join(this.folder, keysFile(shard)), `${keys().join("\n")}\n`);
    this.#manifest.shards.push(shard);
  }

  async #publish(): Promise<void> {
    await writeJsonFile(join(this.folder, MANIFEST_FILE), this.#manifest);
    this.#published = structuredClone(this.#manifest);
  }

  async #removeUnlistedFiles(): Promise<void> {
    if (!this.#published) return;
    const { shards, columns, backbone } = this.#published;
    const filesOf = (shard: Shard) => [keysFile(shard), ...Object.keys(columns).map((name) => shardFile(name, shard))];
    const listed = new Set([...shards.flatMap(filesOf), backbone && backboneFile(backbone.fingerprint)]);
    const prefixes = ["keys", "backbone", ...Object.keys({ ...columns, ...this.previous?.columns })];
    for (const name of await readdir(this.folder)) {
      const isOurs = DATA_FILE.test(name) && prefixes.includes(name.split("-")[0]!);
      if (isOurs && !listed.has(name)) await rm(join(this.folder, name));
    }
  }
}

async function* rowsIn(paths: readonly string[]): AsyncGenerator<Uint8Array> {
  for (const path of paths) yield* createReadStream(path, { start: NPY_HEADER_BYTES, highWaterMark: 2 ** 22 });
}

function describe({ task, backbone, columns }: RowKind): string {
  if (columns[IMAGE]) return `pixels (${columns[IMAGE].shape.slice(0, 2).join("×")})`;
  if (!backbone) return columns[FEATURES] ? "imported embeddings" : `rows for --task ${task}`;
  const { name, layer, width, height, preprocess } = backbone;
  return `features of ${name} (layer ${layer}, ${width}×${height}, preprocessing ${preprocess})`;
}
