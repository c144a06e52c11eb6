// A second head that reads only the embedding, for the TF.js export and for stores that hold nothing else.
import { writeFileAtomic } from "../io/atomic-file.js";
import { sha256 } from "../io/sha256.js";
import { prepared } from "../training/problem.js";
import { Recipe } from "../training/recipe.js";
import { progressOnly, soundCheckpoint, trainModel, unlessDiverged } from "../training/train-model.js";
import { verdictAt } from "./choose-recipe.js";
import type { OpenRun } from "./open-run.js";
import type { RunMetrics, RunRecord } from "./records.js";
import { scoresOf } from "./results.js";
import type { Learning, Task } from "./task.js";

/** Trains and writes the head that the record plans, as the run's own was trained. Undefined where there is none. */
export async function trainPlainHead(
  record: RunRecord,
  task: Task,
  learning: Learning,
  { options }: Recipe,
  run: OpenRun,
) {
  const { plainHead: plan, search } = record;
  if (!plan) return undefined;
  const { folder, executor } = run;
  const problem = await prepared(learning, plan);
  const recipe = new Recipe(problem.network, problem.splits.train.examples.count, {
    ...options,
    weightDecay: plan.weightDecay,
    // Nobody sees its curves.
    evalEvery: options.patience > 0 ? options.evalEvery : options.epochs,
  });
  const finishing = {
    checkpoints: { fit: folder.checkpoint("plain"), refit: folder.checkpoint("plain-refit") },
    resumeFrom: await soundCheckpoint(folder.checkpoint("plain")),
    isCalibrated: true,
    searched: verdictAt(search, search?.chosenWithoutDepths),
  };
  const context = { executor, monitor: progressOnly(run.monitor, "plain") };
  const trained = await trainModel(problem, recipe, finishing, context).catch(unlessDiverged);
  if (!trained) return undefined;
  const scores = Object.entries(scoresOf(await trained.score(["validation", "test"]), "sklearn"));
  await writeFileAtomic(folder.file("plainHead"), trained.model.file);
  return {
    record: { ...plan, network: problem.network.spec, sha256: sha256(trained.model.file) },
    accuracies: Object.fromEntries(
      scores.map(([split, own]) => [split, task.accuracy!(own)]),
    ) as RunMetrics["plainHead"],
  };
}
