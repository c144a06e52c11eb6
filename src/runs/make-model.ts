// The two ways in which a run comes by its model: by steps, with any fine-tuning, or directly.
import { encodeSafetensors } from "../io/safetensors.js";
import { verdictAt } from "../training/search/search.js";
import { progressOnly, soundCheckpoint, trainModel } from "../training/train-model.js";
import type { OpenRun } from "./open-run.js";
import type { Resolved } from "./resolve-options.js";
import type { Task, Training } from "./task.js";
import type { Stems } from "./tuning/stem-stores.js";
import { tune } from "./tuning/tune.js";

import type { Context } from "../executors/executor.js";
import type { Scorers, TrainingSummary } from "../training/fit.js";
import { scoreSplit } from "../training/scoring.js";
import type { Solving } from "./task.js";

export type MadeModel = Awaited<ReturnType<typeof trainRun>>;

export async function trainRun(run: OpenRun & Training, task: Task, options: Resolved["values"], stems?: Stems) {
  const { folder, monitor, record, learning, recipe } = run;
  const { search } = record;
  const finishing = {
    checkpoints: { fit: folder.checkpoint(stems ? "frozen" : "fit"), refit: folder.checkpoint("refit") },
    resumeFrom: stems ? await soundCheckpoint(folder.checkpoint("frozen")) : run.resumed?.checkpoint,
    isCalibrated: record.isCalibrated === true,
    searched: verdictAt(search, search?.chosen),
  };
  const frozen = await trainModel(
    learning,
    recipe,
    finishing,
    stems ? { ...run, monitor: progressOnly(monitor, "frozen") } : run,
  );
  const { kept, summary: tuning } = stems ? await tune(run, task, stems, frozen, options) : {};
  const { model, modelFor, summary, temperature, refit, score } = kept?.trained ?? frozen;
  const side = kept ? undefined : await task.sideModel?.train(run);
  // A tuning starts from a head that has seen every fold.
  const outOfFold = kept ? () => Promise.resolve(undefined) : frozen.outOfFold;
  return { model, modelFor, summary, temperature, refit, kept, tuning, side, outOfFold, scorers: await score() };
}

export async function solveRun({ network, splits, solve }: Solving, context: Context): Promise<MadeModel> {
  const [started, { bytesExchanged }] = [performance.now(), context.executor];
  const { tensors, train } = await solve(context);
  const [model, seconds] = [{ network, file: encodeSafetensors(tensors) }, (performance.now() - started) / 1000];
  const summary: TrainingSummary = {
    ...{
      replicas: 0,
      epochs: 0,
      rounds: 0,
      syncs: 0,
      averagingFrequency: 0,
      bestEpoch: 0,
      stoppedEarly: false,
      strategy: "none",
    },
    examples: splits.train.examples.count,
    bytesExchanged: context.executor.bytesExchanged - bytesExchanged,
    seconds,
    time: { computing: seconds, waiting: 0, transfer: 0, averaging: 0, validating: 0 },
  };
  const scorers: Scorers = { train };
  for (const split of ["validation", "test"] as const)
    if (splits[split]) scorers[split] = await scoreSplit(model, splits[split], context);
  const absent = { temperature: undefined, refit: undefined, kept: undefined, tuning: undefined, side: undefined };
  return { ...absent, model, modelFor: () => model, summary, scorers, outOfFold: () => Promise.resolve(undefined) };
}
