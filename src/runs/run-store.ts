import { Store } from "../data/store/store.js";
import { markAsRead } from "../io/folder-lock.js";
import { withDraft, type Filling } from "./featurizing/fill-store.js";
import { type OpenRun } from "./open-run.js";
import type { RunMetrics } from "./records.js";
import { planRun } from "./train-run.js";

/** Featurizes into the run folder's own store, and trains on that. The store changes only if the training can begin. */
export async function featurizeAndTrain(run: OpenRun): Promise<RunMetrics> {
  const folder = run.folder.file("features");
  let release: (() => Promise<void>) | undefined;
  try {
    const { result } = await withDraft(folder, await fillingOf(run, folder), async (draft) => {
      const planned = await planRun(draft.store, run);
      if (run.resumed?.record.status === "finished") return planned;
      await draft.commit();
      release = await markAsRead(folder);
      return planned;
    });
    return await result();
  } finally {
    await release?.();
  }
}

async function fillingOf(run: OpenRun, folder: string): Promise<Filling> {
  const { input, layers, executor, monitor, findTask, request, resumed } = run;
  const filling = { input, layers, executor, monitor, findTask, force: request.options.force === true };
  const ofRun = { ...filling, isForRun: true, onKept: () => run.folder.keep() };
  if (!resumed) return ofRun;
  const { record, otherData } = resumed;
  // While the store is whole, a row that it lacks shows at once that the data has changed.
  const isWhole = (await Store.open(folder).catch(() => undefined))?.fingerprint === record.data.fingerprint;
  const backbone = await run.folder.ownBackbone();
  return { ...ofRun, resumed: { record, backbone, refusal: isWhole ? otherData : undefined } };
}
