import { dirname, join } from "node:path";
import type { Split } from "../data/dataset.js";
import {
  hashOfSplits,
  readSplitRecord,
  readStoreSplits,
  ruleOf,
  saveSplitRecord,
  splitRecordOf,
  type SplitRecord,
} from "../data/splits/history.js";
import { shortKey } from "../data/store/manifest.js";
import { InputError } from "../errors.js";
import type { OpenRun } from "./open-run.js";
import { readRunRecord, RUN_FILES } from "./records.js";
import { readPredictions } from "./results.js";
import type { Learning, SplitChoice, Store } from "./task.js";

/** The splits that a run's examples had before. `settle` takes the problem that was made with them. */
export async function splitHistoryOf(store: Store, { folder, request, resumed, monitor }: OpenRun, seed: number) {
  const isOfVersion2 = resumed ? resumed.record.data.splitsSha256 === undefined : request.formatVersion < 3;
  const [own, ofJob] = [
    await splitsOfRun(folder.path, store),
    request.job && (await splitsOfRun(dirname(request.job), store)),
  ];
  const found = [!resumed && ofJob, own, ...(await readStoreSplits(store.folder, seed))];
  const records = isOfVersion2 ? [] : found.filter((record) => typeof record === "object");

  const settle = ({ splits, derived }: Learning) => {
    if (!splits.train.stored) return undefined;
    const examples = Object.entries(splits).map(([name, { stored }]) => [name, stored?.examples] as const);
    const now = splitRecordOf(ruleOf(store.examples, { seed, ...derived }), Object.fromEntries(examples));
    const sha256 = isOfVersion2 ? undefined : hashOfSplits(now);
    if (resumed && sha256 !== resumed.record.data.splitsSha256) {
      throw new InputError(
        `${folder.file("splits")} is missing or has changed, so the run's splits are lost. Restore it, or use --force in place of --resume.`,
      );
    }
    const message = `The seed or the shares are not those of the run that was in ${folder.path}, so the two have different splits, and their scores are not on the same examples.`;
    if (own && own.rule !== now.rule && !resumed) monitor.emit({ type: "notice", code: "other-splits", message });
    return { sha256, save: () => saveSplitRecord(now, records, folder.file("splits"), store.folder) };
  };
  return { history: { records, isOfVersion2 } satisfies SplitChoice["history"], settle };
}

/** A run of format version 1 or 2 has only its predictions, which name examples by their paths. */
async function splitsOfRun(folder: string, { examples }: Store): Promise<SplitRecord | undefined> {
  const saved = await readSplitRecord(join(folder, RUN_FILES.splits));
  const record = saved ? undefined : await readRunRecord(folder).catch(() => undefined);
  if (record?.status !== "finished") return saved;
  const byPath = new Map<string, Split>();
  await readPredictions(folder, ([path, split]) => byPath.set(path!, split as Split)).catch(() => undefined);
  const known = examples.filter(({ path }) => byPath.has(path));
  const splits = new Map(known.map((example) => [shortKey(example), byPath.get(example.path)!]));
  return known.length > 0 ? { rule: ruleOf(examples, record.options as unknown as SplitChoice), splits } : undefined;
}
