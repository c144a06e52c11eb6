import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import type * as z from "zod";
import { byteLengthOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import type { FilePieces } from "../../io/file-pieces.js";
import { isLocked, markAsRead } from "../../io/folder-lock.js";
import { parseField } from "../../io/json-file.js";
import { NPY_HEADER_BYTES } from "../../io/npy.js";
import { sha256 } from "../../io/sha256.js";
import { Inspector } from "./integrity.js";
import type { Contents, Details, Manifest, StoredExample } from "./manifest.js";
import { backboneFile, EXAMPLES_FILE, fingerprintOf, MANIFEST_FILE, readManifest, shardFile } from "./manifest.js";

const SECOND_LOOK_MS = 500;

/** A finished store, open for reading. Only the list of examples is in memory. */
export class Store<Own extends Details = Details> {
  readonly folder: string;
  readonly manifest: Manifest;
  readonly contents: Contents<Own>;
  readonly examples: StoredExample[];
  /** The first row of each shard. */
  readonly #starts: number[];

  constructor(folder: string, manifest: Manifest, contents: Contents<Own>, examples: StoredExample[]) {
    this.folder = resolve(folder);
    this.manifest = manifest;
    this.contents = contents;
    this.examples = examples;
    let rows = 0;
    this.#starts = manifest.shards.map((shard) => (rows += shard.rows) - shard.rows);
  }

  /** Opens a store for `use`. Meanwhile no writer deletes a file of it, even with `--force`. */
  static async read<Result>(folder: string, use: (store: Store) => Promise<Result>): Promise<Result> {
    const release = (await readManifest(folder)) && (await markAsRead(folder));
    try {
      // A writer replaces the examples and then the manifest, and the first look may fall between the two.
      return await use(
        await Store.open(folder).catch(async (error: unknown) => {
          if (!release || !(await isLocked(folder))) throw error;
          return sleep(SECOND_LOOK_MS).then(() => Store.open(folder));
        }),
      );
    } finally {
      await release?.();
    }
  }

  /** Checks every file against its checksum. */
  static async open(folder: string): Promise<Store> {
    const manifest = await readManifest(folder);
    if (!manifest) {
      const cause = (await stat(folder).catch(() => undefined)) ? "is not a feature store" : "does not exist";
      throw new InputError(
        `${folder} ${cause}. Make one with "headstart featurize" or "headstart import", or give the images to "headstart run".`,
      );
    }
    const { contents, backbone } = manifest;
    const fix = `Run the command that made it again${contents?.root === null ? ", with --force" : ": it computes only what is missing"}.`;
    if (!contents) throw new InputError(`The store ${folder} is unfinished. ${fix}`);
    const inspector = new Inspector(folder);
    let fault = await inspector.faultIn(manifest, EXAMPLES_FILE);
    const examples = fault ? [] : await readExamples(join(folder, EXAMPLES_FILE)).catch(() => []);
    if (examples.length !== manifest.examples)
      fault ??= `${join(folder, EXAMPLES_FILE)} does not match the store's manifest`;
    for (const shard of manifest.shards) fault ??= await inspector.faultInShard(manifest, shard);
    if (backbone) fault ??= await inspector.faultIn(manifest, backboneFile(backbone));
    if (fault) throw new InputError(`${fault}. ${fix}`);
    return new Store(folder, manifest, contents, examples);
  }

  /** The same store, with its details checked against a task's schema. */
  withDetails<Checked extends Details>(schema: z.ZodType<Checked>): Store<Checked> {
    const details = parseField(schema, this.contents.details, join(this.folder, MANIFEST_FILE));
    return new Store(this.folder, this.manifest, { ...this.contents, details }, this.examples);
  }

  /** Equal for stores that give the same training, whatever their files are called. */
  get fingerprint(): string {
    const lines = this.examples
      .map(({ key, split, label, labels, unsure, values, group, copyOf }) =>
        [
          key,
          split,
          (labels ?? values) ? JSON.stringify(labels ?? values) : label,
          ...(unsure ? [JSON.stringify(unsure)] : []),
          ...((group ?? copyOf) === undefined ? [] : [`\0${group ?? copyOf}`]),
        ].join(" "),
      )
      .sort();
    return sha256(
      fingerprintOf(this.manifest),
      this.manifest.backbone?.decodesQuickly ? "quick" : "",
      lines.join("\n"),
      ...(this.contents.viewing ? [JSON.stringify(this.contents.viewing)] : []),
      ...(this.contents.stems ?? []).map(({ name, viewing }) => JSON.stringify([name, viewing])),
    );
  }

  /** The prepared model that made the rows. */
  get backbonePath(): string | undefined {
    const { backbone } = this.manifest;
    return backbone ? join(this.folder, backboneFile(backbone)) : undefined;
  }

  /** Where the given rows of a column are. */
  pieces(column: string, rows: ArrayLike<number>): FilePieces {
    const pieceBytes = byteLengthOf(this.manifest.columns[column]!);
    const file = Uint32Array.from(rows, (row) => this.#starts.findLastIndex((start) => start <= row));
    const offset = Float64Array.from(rows, (row, i) => NPY_HEADER_BYTES + (row - this.#starts[file[i]!]!) * pieceBytes);
    const files = this.manifest.shards.map((shard) => join(this.folder, shardFile(column, shard)));
    return { files, pieceBytes, file, offset };
  }
}

export async function readExamples(path: string): Promise<StoredExample[]> {
  const examples: StoredExample[] = [];
  for await (const line of createInterface({ input: createReadStream(path), crlfDelay: Infinity })) {
    examples.push(JSON.parse(line) as StoredExample);
  }
  return examples;
}
