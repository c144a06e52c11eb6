// A second head that reads only the embedding, for the TF.js export and for stores that hold nothing else.
import { join } from "node:path";
import { DEPTHS } from "../../backbones/backbone.js";
import { InputError } from "../../errors.js";
import { percent } from "../../figures.js";
import { writeFileAtomic } from "../../io/atomic-file.js";
import { sha256 } from "../../io/sha256.js";
import { trainedModelOf } from "../../runs/model/trained-model.js";
import { derivedOptions, RUN_FILES } from "../../runs/records.js";
import { scoresOf } from "../../runs/results.js";
import type { Export, FinishedRun, Monitor, SideModel, Training } from "../../runs/task.js";
import { prepared } from "../../training/problem.js";
import { Recipe } from "../../training/recipe.js";
import { candidateAt, verdictAt } from "../../training/search/search.js";
import type { Candidate } from "../../training/search/trials.js";
import { progressOnly, soundCheckpoint, trainModel, unlessDiverged } from "../../training/train-model.js";
import { exportTfjs } from "./export-tfjs.js";
import type { ClassificationScores } from "./scorer.js";

const accuracyOf = (scores: object) => (scores as ClassificationScores).accuracy;

export const plainHead: SideModel = {
  async train(training) {
    const { record, learning, folder, executor, monitor } = training;
    const [plan, { options }] = [planOf(training), training.recipe];
    if (!plan) return undefined;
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
      searched: verdictAt(record.search, record.search?.chosenWithoutDepths),
    };
    const context = { executor, monitor: progressOnly(monitor, "plain") };
    const trained = await trainModel(problem, recipe, finishing, context).catch(unlessDiverged);
    if (!trained) return undefined;
    const scores = Object.entries(scoresOf(await trained.score(["validation", "test"]), "sklearn"));
    await writeFileAtomic(join(folder.path, RUN_FILES.sideModel), trained.model.file);
    return {
      record: { plainHead: { ...plan, network: problem.network.spec, sha256: sha256(trained.model.file) } },
      metrics: { plainHead: Object.fromEntries(scores.map(([split, own]) => [split, accuracyOf(own)])) },
    };
  },

  async standIn(run, store, monitor) {
    const model = await readPlainHead(run);
    const message = `${store.folder} holds only the embedding, so these are the scores of the run's plain head, which is usually less accurate. To score the whole model, give the images themselves.`;
    if (model) monitor.emit({ type: "notice", code: "plain-head", message });
    return model && { model, metrics: { isOfPlainHead: true } };
  },
};

/** The best recipe that the search found without the depths, or else a plain probe with what the user gave. */
function planOf({ record, learning, recipe }: Training): Candidate | undefined {
  const preparations = learning.searchable?.preparations;
  if (!preparations || !learning.network.inputs[DEPTHS]) return undefined;
  // Format version 2 settled this as training began.
  const found = record.plainHead ?? candidateAt(record.search, record.search?.chosenWithoutDepths);
  if (found) return found;
  const derived = derivedOptions(record);
  const whiten = derived.includes("whiten") ? 0 : (record.options.whiten as number);
  const plain = { depthWeight: 0, whiten: Math.min(whiten, preparations.mostWhitened(0)) };
  const { weightDecay } = derived.includes("weightDecay") ? preparations.defaultsFor(plain) : recipe.options;
  return { ...plain, weightDecay };
}

async function readPlainHead({ record, task, model, readOwn }: FinishedRun) {
  const { network, sha256: expected } = record.plainHead ?? {};
  if (!network) return undefined;
  // The run's threshold was set for its own model.
  return trainedModelOf(
    task,
    model.folder,
    { ...record, network, details: undefined },
    await readOwn(RUN_FILES.sideModel, expected),
  );
}

export async function exportPlainHead(run: FinishedRun, monitor: Monitor): Promise<Export> {
  const { model } = run;
  if (run.record.tuned)
    throw new InputError(
      `The head in ${model.folder} needs its fine-tuned backbone, which a TF.js export lacks. Use --format onnx.`,
    );
  const plain = model.network.inputs[DEPTHS] ? await readPlainHead(run) : model;
  if (!plain) {
    throw new InputError(
      `The model in ${model.folder} has no head for the embedding alone. Use --format onnx, or train with --depth-weight 0.`,
    );
  }
  const metrics = await run.readMetrics();
  const split = (["test", "validation"] as const).find((name) => metrics.splits[name]);
  const whole = split && accuracyOf(metrics.splits[split]!);
  const facts = split && { accuracy: plain === model ? whole! : metrics.plainHead![split]!, split };
  const exported = await exportTfjs(plain, facts ?? {});
  if (model.details) {
    const message = "A TF.js export has no threshold for --positive, and flags nothing. --format onnx keeps it.";
    monitor.emit({ type: "notice", code: "no-operating-point", message });
  }
  if (plain !== model) {
    const cost = split ? `, whose ${split} accuracy is ${percent(whole!)}` : "";
    const message = `A TF.js head reads only the embedding, so this is not the model that predict uses${cost}. --format onnx exports that one.`;
    monitor.emit({ type: "notice", code: "plain-head", message });
  }
  return { ...exported, facts };
}
