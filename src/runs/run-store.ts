import { Store } from "../data/store/store.js";
import { markAsRead } from "../io/folder-lock.js";
import { pick } from "../options.js";
import { withDraft, type Filling } from "./featurizing/fill-store.js";
import { withDefaults, type OpenRun } from "./open-run.js";
import type { RunMetrics } from "./records.js";
import { changedOptions } from "./request.js";
import { otherData, resumePoint } from "./resume.js";
import { planRun } from "./train-run.js";

/** Featurizes into the run folder's own store, and trains on that. The store changes only if the training can begin. */
export async function featurizeAndTrain(run: OpenRun): Promise<RunMetrics> {
  const folder = run.folder.file("features");
  let release: (() => Promise<void>) | undefined;
  try {
    const { result } = await withDraft(folder, await fillingOf(run, folder), async (draft) => {
      const planned = await planRun(draft.store, run);
      if (run.resumed?.status === "finished") return planned;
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
  const { input, executor, monitor, findTask, request, resumed } = run;
  const filling = { input, executor, monitor, findTask, isForRun: true, onKept: () => run.folder.keep() };
  if (!resumed) {
    const check: Filling["check"] = (task, listed, read) =>
      task.check?.(listed, { ...read, ...withDefaults(request.options) });
    return { ...filling, chosen: { ...request.options, ...pick(run.given, run.chosen) }, check };
  }
  const { options } = await resumePoint(resumed, findTask(resumed.task), undefined, run);
  // While the store is whole, a row that it lacks shows at once that the data has changed.
  const isWhole = (await Store.open(folder).catch(() => undefined))?.fingerprint === resumed.data.fingerprint;
  const earlier = {
    options,
    record: resumed,
    backbone: await run.folder.ownBackbone(),
    refusal: isWhole ? otherData(resumed, run) : undefined,
  };
  return { ...filling, chosen: changedOptions(options, run.given), resumed: earlier };
}
