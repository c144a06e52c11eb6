import { dirname, join } from "node:path";
import type { Split } from "../data/dataset.js";
import {
  hashOfSplits,
  readSplitRecord,
  readStoreSplits,
  ruleOf,
  saveSplitRecord,
  type SplitRecord,
  splitRecordOf,
} from "../data/splits/history.js";
import { shortKey } from "../data/store/manifest.js";
import { InputError } from "../errors.js";
import { readFormatFile } from "../io/json-file.js";
import type { OpenRun } from "./open-run.js";
import { readRunRecord, RUN_FILES, RUN_FORMAT, type RunRecord } from "./records.js";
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

  const repeated =
    request.job && !ofJob && !resumed
      ? await readFormatFile<RunRecord>(request.job, RUN_FORMAT).catch(() => undefined)
      : undefined;

  const settle = ({ splits, derived }: Pick<Learning, "splits" | "derived">) => {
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
    if (repeated?.data?.fingerprint === store.fingerprint && (repeated.data.splitsSha256 ?? sha256) !== sha256) {
      const message = `The splits are not those of the run that ${request.job} records. To keep them, give --job the run.json in that run's folder, and its seed and shares.`;
      monitor.emit({ type: "notice", code: "other-splits", message });
    }
    return { sha256, save: () => saveSplitRecord(now, records, folder.file("splits"), store.folder) };
  };
  return { history: { records, isOfVersion2 } satisfies SplitChoice["history"], settle };
}

/** Its predictions add the examples whose files were saved again since. A run of format version 1 or 2 has only those. */
async function splitsOfRun(folder: string, { examples, contents }: Store): Promise<SplitRecord | undefined> {
  const saved = await readSplitRecord(join(folder, RUN_FILES.splits));
  const unknown = examples.filter((example) => !saved?.splits.has(shortKey(example)));
  const record = unknown.length === 0 ? undefined : await readRunRecord(folder).catch(() => undefined);
  if (record?.status !== "finished" || (saved && record.data.root !== contents.root)) return saved;
  const byPath = new Map<string, Split>();
  await readPredictions(folder, ([path, split]) => byPath.set(path!, split as Split)).catch(() => undefined);
  const known = unknown.filter(({ path }) => byPath.has(path));
  const splits = new Map([
    ...known.map((example) => [shortKey(example), byPath.get(example.path)!] as const),
    ...(saved?.splits ?? []),
  ]);
  return splits.size > 0
    ? { rule: saved?.rule ?? ruleOf(examples, record.options as unknown as SplitChoice), splits }
    : undefined;
}
