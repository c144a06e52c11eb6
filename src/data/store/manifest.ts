import { join } from "node:path";
import type { BackboneInfo } from "../../backbones/backbone.js";
import type { Shape, Size } from "../../engine/graph/tensor.js";
import type { Notice } from "../../events.js";
import { readFormatFile } from "../../io/json-file.js";
import { sha256 } from "../../io/sha256.js";
import type { Skipped, Split } from "../dataset.js";
import { fromVersion1 } from "./version-1.js";

export const STORE_FORMAT = { format: "headstart-store", formatVersion: 3 } as const;
export const MANIFEST_FILE = "manifest.json";
/** A second manifest, of a featurization that is under way in a store that is already finished. */
export const PENDING_FILE = "pending.json";
export const EXAMPLES_FILE = "examples.jsonl";

/** The column of a store that keeps images as they are: uint8 RGB, shaped [height, width, 3]. */
export const IMAGE = "image";

/** A task's own facts about a store or a run, as JSON. The task has the schema. */
export type Details = object | undefined;

export interface ColumnSpec {
  type: "float32" | "float16" | "uint8" | "int32";
  shape: Shape;
}

export interface Shard {
  id: number;
  rows: number;
  /** Written as a safety net during a featurization, and merged into a large shard at its end. */
  isPartial?: boolean;
}

/** What made a store's rows. Rows of different kinds never share a store. */
export interface RowKind {
  task: string;
  /** Null for rows that no backbone made, such as pixels or imported embeddings. */
  backbone: BackboneInfo | null;
  columns: Record<string, ColumnSpec>;
  /** The value that was read as white in 16-bit images, where that is not 65535. */
  whiteLevel?: number | undefined;
}

/** What the last finished featurization saw. */
export interface Contents<Own extends Details = Details> {
  /** The folder that the examples' paths are relative to. */
  root: string | null;
  classes: string[];
  skipped: Skipped[];
  /** Split options given to `featurize`, which `train` uses unless it is given its own. */
  splitDefaults?: { validation?: number | undefined; test?: number | undefined; groupBy?: string | undefined };
  /** Whether near-copies were looked for. A store that was made without that keeps its splits. */
  groupsCopies?: boolean | undefined;
  /** What was noticed in the images, which holds for every run on them. */
  notices?: Notice[] | undefined;
  /** The median size of the images, before they were resized. */
  typicalSize?: Size | undefined;
  /** How the examples' `views` were made. */
  viewing?: Viewing | undefined;
  /** The further stores that it holds for fine-tuning: each one's folder, views, and all that its stem follows from. */
  stems?: { name: string; viewing: Viewing; asked: object }[] | undefined;
  details: Own;
}

export interface Viewing {
  /** With the plain one. */
  count: number;
  seed: number;
  mayMirror: boolean;
}

export interface Manifest extends RowKind {
  format: string;
  formatVersion: number;
  /** The input and the options that the store was made with. */
  input?: string | undefined;
  options: Record<string, unknown>;
  shards: Shard[];
  /** Null until a featurization has finished. */
  contents: Contents | null;
  /** Lines in `examples.jsonl`. */
  examples: number;
  /** The CRC-32 of each file, by name. Format version 1 has none. */
  checksums?: Record<string, number>;
}

/** A line of `examples.jsonl`. */
export interface StoredExample {
  path: string;
  label: string;
  split: Split;
  /** The hash of the content that the row was made from. */
  key: string;
  /** That of the image alone, where more went into the row. */
  imageKey?: string | undefined;
  /** Counted through the shards in the manifest's order. Identical images share a row. */
  row: number;
  /** The rows of its further views, which only training reads. */
  views?: number[] | undefined;
  /** Where an example may have several labels: all of them. Its `label` is then the one that splits are balanced by. */
  labels?: string[] | undefined;
  /** The labels of which it is not known whether it has them. */
  unsure?: string[] | undefined;
  /** Where numbers are learned: one for each of the store's classes, and null where it is not known. */
  values?: (number | null)[] | undefined;
  /** The user's own name for examples that belong in one split. */
  group?: string | undefined;
  /** Shared by near-copies: the lowest of their keys. */
  copyOf?: string | undefined;
  /** The hash of its cell in each unused column that may name groups. */
  others?: Record<string, string> | undefined;
  /** What `--group-by` makes of its path. It is never stored. */
  pathGroup?: string | undefined;
}

/** Stands for an example's image in a run's files. */
export const shortKey = ({ imageKey, key }: StoredExample) => (imageKey ?? key).slice(0, 16);

// Partial shards are numbered apart, so that a finished store's names do not depend on how long it took to make.
const numbered = ({ id, isPartial }: Shard) => `${isPartial ? "part" : ""}${String(id).padStart(5, "0")}`;

export const shardFile = (column: string, shard: Shard) => `${column}-${numbered(shard)}.npy`;
export const keysFile = (shard: Shard) => `keys-${numbered(shard)}.txt`;
export const backboneFile = ({ fingerprint, depths }: BackboneInfo) =>
  `backbone-${(depths ? sha256(fingerprint, JSON.stringify(depths)) : fingerprint).slice(0, 12)}.onnx`;

/** The files that hold a manifest's rows and backbone. */
export function dataFilesOf({ shards, columns, backbone }: Manifest): string[] {
  const ofShard = (shard: Shard) => [keysFile(shard), ...Object.keys(columns).map((name) => shardFile(name, shard))];
  return [...shards.flatMap(ofShard), ...(backbone ? [backboneFile(backbone)] : [])];
}

/** Equal for rows that were made from their images in the same way. */
export function fingerprintOf({
  backbone,
  columns,
  whiteLevel,
}: {
  backbone: BackboneInfo | null;
  columns: Record<string, { shape: Shape }>;
  whiteLevel?: number | undefined;
}): string {
  const maker = backbone?.fingerprint ?? (columns[IMAGE] ? sha256(`pixels ${columns[IMAGE].shape[0]}`) : "");
  return whiteLevel ? `${maker} white ${whiteLevel}` : maker;
}

export async function readManifest(folder: string, name = MANIFEST_FILE): Promise<Manifest | undefined> {
  const manifest = await readFormatFile<Manifest>(join(folder, name), STORE_FORMAT);
  if (manifest?.formatVersion !== 1) return manifest;
  const { task, contents } = manifest;
  const { backbone, options } = fromVersion1(manifest.backbone, contents?.details);
  return { ...manifest, backbone, options: { task, ...options, ...contents?.splitDefaults } };
}
