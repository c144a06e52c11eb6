import { emitNotices } from "../events.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { encodeSafetensors } from "../io/safetensors.js";
import { sha256 } from "../io/sha256.js";
import { withoutUndefined } from "../options.js";
import type { Problem } from "../training/problem.js";
import { copiesAcross, originalsAmong } from "./copies-across.js";
import type { MadeModel } from "./make-model.js";
import { trainedModelOf } from "./model/trained-model.js";
import type { OpenRun } from "./open-run.js";
import type { RunMetrics, RunRecord } from "./records.js";
import type { Resolved } from "./resolve-options.js";
import { scoresOf, writeCopies, writeResults, writeSuspects } from "./results.js";
import { scoreNotices } from "./score-notices.js";
import type { Learning, Solving, Task } from "./task.js";
import { writeTrainingKeys } from "./training-keys.js";

/** Scores a run's model, and fills its folder. */
export async function completeRun(
  run: OpenRun & { record: RunRecord },
  learning: Learning | Solving,
  { model, modelFor, summary, temperature, refit, kept, tuning, side, outOfFold, scorers }: MadeModel,
  task: Task,
  options: Resolved["values"],
): Promise<RunMetrics> {
  const { folder, monitor, record } = run;
  const [{ search }, file] = [record, kept?.file ?? model.file];
  const details = (await learning.settle?.({ validation: scorers.validation, outOfFold })) ?? learning.details;
  const splits = scoresOf(scorers, options.metricRules);

  const { train, validation, test }: Problem["splits"] = (kept?.problem ?? learning).splits;
  const trained = train.stored && [...train.stored.examples, ...((refit && validation?.stored?.examples) ?? [])];
  const originalOf = originalsAmong(trained ?? [], test, refit ? undefined : validation);
  const sides = {
    test: { split: test, model, originalOf },
    validation: {
      split: validation,
      model: modelFor("validation"),
      originalOf: originalsAmong(train.stored?.examples ?? [], validation),
    },
  };
  const weightsSha256 = sha256(file);
  const metrics = {
    ...{ task: task.name, classes: learning.labels, weightsSha256, splits, training: summary },
    ...withoutUndefined({ search, tuning, temperature, refit }),
    ...side?.metrics,
    ...(await copiesAcross(sides, { task, scores: splits, rules: options.metricRules }, run)),
  };

  const advice = task.advise?.(metrics, record) ?? [];
  emitNotices(monitor, [
    ...advice,
    ...scoreNotices(task, metrics).filter(({ code }) => !advice.some((own) => own.code === code)),
  ]);

  await writeCopies(folder.file("copies"), learning.splits);
  if (trained) await writeTrainingKeys(folder.path, trained, refit ? [test] : [validation, test], originalOf);
  if (!search) await writeSuspects(folder.file("suspects"), scorers.validation?.labelIssues?.() ?? []);
  await writeFileAtomic(folder.file("model"), file);
  if (kept) await writeFileAtomic(folder.file("tunedBackbone"), kept.backbone.model);
  const summaryFile = await learning.summarize?.(kept?.embed).then((tensors) => tensors && encodeSafetensors(tensors));
  if (summaryFile) await writeFileAtomic(folder.file("summary"), summaryFile);
  await writeResults(folder.path, task, metrics, scorers);
  await run.flushLog();
  const finished: RunRecord = {
    ...record,
    status: "finished",
    details,
    weightsSha256,
    summarySha256: summaryFile && sha256(summaryFile),
    ...side?.record,
    ...(kept && {
      tuned: { backbone: { ...kept.backbone.info, sha256: sha256(kept.backbone.model) }, network: kept.network },
    }),
  };
  const reported = { record: finished, metrics, model: trainedModelOf(task, folder.path, finished, file) };
  await run.writeReport(folder.path, task, {
    ...reported,
    data: record.data,
    notices: record.notices,
    isEvaluation: false,
  });
  await folder.write(finished);
  await folder.removeCheckpoints({ except: "fit" });
  return metrics;
}
