// An example keeps its split while the seed and the shares stay, so that no test image of one run trains the next.
import { mkdir, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { linesOf } from "../../io/csv.js";
import { sha256 } from "../../io/sha256.js";
import { SPLITS, type Split } from "../dataset.js";
import { shortKey, type StoredExample } from "../store/manifest.js";

const IN_STORE = "splits";

/** The splits that examples were given under one rule. */
export interface SplitRecord {
  rule: string;
  /** By short key. */
  splits: Map<string, Split>;
}

/** The seed and the shares, as a name. A split that the data has itself is carved with a share of 0. */
export function ruleOf(
  examples: readonly { split: Split }[],
  { seed, ...shares }: { seed: number; validation?: number | undefined; test?: number | undefined },
): string {
  const shareOf = (split: "validation" | "test") => (examples.some((own) => own.split === split) ? 0 : shares[split]);
  return `seed${seed}-validation${shareOf("validation")}-test${shareOf("test")}`;
}

/** The first of the records that knows an example decides. */
export function underRule(records: readonly SplitRecord[], rule: string): Map<string, Split> {
  return new Map(
    records
      .flatMap((record) => (record.rule === rule ? [record] : []))
      .reverse()
      .flatMap(({ splits }) => [...splits]),
  );
}

export async function readSplitRecord(path: string): Promise<SplitRecord | undefined> {
  const [rule, ...lines] = (await readFile(path, "utf8").catch(() => "")).split(/\r?\n/);
  const entries = lines.map((line) => line.split(" ") as [string, Split]).filter(([, split]) => SPLITS.includes(split));
  return rule ? { rule, splits: new Map(entries) } : undefined;
}

/** What earlier trainings on a store gave its examples, with this seed. */
export async function readStoreSplits(store: string, seed: number): Promise<(SplitRecord | undefined)[]> {
  const names = await readdir(join(store, IN_STORE)).catch(() => []);
  const own = names.filter((name) => name.startsWith(`seed${seed}-`));
  return Promise.all(own.map((name) => readSplitRecord(join(store, IN_STORE, name))));
}

export function splitRecordOf(rule: string, examples: Partial<Record<Split, readonly StoredExample[]>>): SplitRecord {
  // An image that the user's own splits hold as well is one of training.
  const entries = SPLITS.toReversed().flatMap((split) =>
    (examples[split] ?? []).map((own) => [shortKey(own), split] as const),
  );
  return { rule, splits: new Map(entries) };
}

export const hashOfSplits = ({ splits }: SplitRecord) => sha256([...splits].map(String).sort().join());

/** Saves the record for its run and for its store. Examples that are gone stay in it, in case they return. */
export async function saveSplitRecord(now: SplitRecord, earlier: readonly SplitRecord[], path: string, store: string) {
  const splits = [...underRule([now, ...earlier], now.rule)];
  const write = (to: string) =>
    writeFileAtomic(
      to,
      linesOf([[now.rule], ...splits], (line) => `${line.join(" ")}\n`),
    );
  await write(path);
  // A store that cannot be written is still good to train on.
  await mkdir(join(store, IN_STORE), { recursive: true })
    .then(() => write(join(store, IN_STORE, `${now.rule}.txt`)))
    .catch(() => undefined);
}
