// Trains each of a store's tails, and keeps one only where validation clearly prefers it to the frozen model.
import { shortName } from "../../backbones/short-name.js";
import { joinStem } from "../../backbones/stem.js";
import { TAIL } from "../../backbones/tail.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { rowOf } from "../../engine/model.js";
import { silent } from "../../events.js";
import { score } from "../../figures.js";
import { decodeSafetensors, encodeSafetensors } from "../../io/safetensors.js";
import { sha256 } from "../../io/sha256.js";
import { omit, parseOptions, pick } from "../../options.js";
import { recipeFor } from "../../training/defaults.js";
import { recipeOptions, type RecipeOptions } from "../../training/options.js";
import type { Problem, SearchableProblem } from "../../training/problem.js";
import { type EncodedModel, outputsOn, scoreSplit } from "../../training/scoring.js";
import { progressOnly, soundCheckpoint, trainModel, unlessDiverged } from "../../training/train-model.js";
import type { TuningSummary } from "../records.js";
import type { Embed, StoredExample, Task, Training } from "../task.js";
import type { Stems } from "./stem-stores.js";
import { tuningProblem } from "./tuning-problem.js";

/** By how many standard errors a model must be surer of the right answers, to replace a simpler one. */
const CLEAR_ERRORS = 1;

type Trained = Awaited<ReturnType<typeof trainModel>>;

/** With fine-tuning, the recipe's options are its own, and the frozen head has its defaults. */
export function forFrozenHead<Options extends RecipeOptions>(options: Options): Options {
  const kept = pick({ seed: true, replicas: true }, options);
  return { ...omit(recipeOptions, options), ...parseOptions("train", recipeOptions, kept) } as Options;
}

/** `kept` is undefined where the frozen model stays. */
export async function tune(
  run: Training,
  task: Task,
  stems: Stems,
  frozen: Trained,
  options: RecipeOptions & { labelSmoothing?: unknown },
) {
  const { learning, folder, executor, monitor } = run;
  const quietly = { executor, monitor: silent(monitor) };
  const judged = async ({ splits: { validation } }: Problem, model: EncodedModel) => {
    if (!validation) return undefined;
    const figures = Object.entries(
      task.headline((await scoreSplit(model, validation, quietly, true)).metrics("sklearn", Infinity)),
    );
    const [figure, value] = figures.find(([name]) => name !== "loss")!;
    return {
      figure,
      value,
      sureness: (await outputsOn(model, validation, executor, "loss")).map((loss) => Math.exp(-loss)),
    };
  };
  const first = await judged(learning, frozen.modelFor("validation"));
  const { name, width } = run.record.backbone!;
  const candidates: TuningSummary["candidates"] = [
    { backbone: name, blocks: 0, imageSize: width, score: first?.value ?? null },
  ];
  let [leader, chosen, kept] = [first, 0, undefined as ReturnType<typeof finished> | undefined];

  // Without validation, nothing could speak for a second.
  const tried = first ? stems : stems.slice(0, 1);
  for (const [place, stem] of tried.entries()) {
    const tuning = await tuningProblem(
      learning as SearchableProblem,
      task.networks,
      stem,
      { ...run.recipe.options, isSmoothingGiven: options.labelSmoothing !== undefined },
      run,
    );
    // The last is the run's own training, with its curves.
    const [stage, told] = place === tried.length - 1 ? ["fit", monitor] : ["tune", progressOnly(monitor, "tune")];
    const checkpoints = { fit: folder.checkpoint(stage), refit: folder.checkpoint("refit") };
    const finishing = {
      checkpoints,
      resumeFrom: await soundCheckpoint(checkpoints.fit),
      startFrom: tuning.start,
      isCalibrated: true,
      searched: undefined,
    };
    const recipe = recipeFor(tuning.problem, options, run.recipe.options.replicas);
    const trained = await trainModel(tuning.problem, recipe, finishing, { executor, monitor: told }).catch(
      unlessDiverged,
    );
    const verdict = trained && (await judged(tuning.problem, trained.model));
    candidates.push({
      backbone: stem.stem.info.name,
      blocks: stem.tail.blocks,
      imageSize: stem.stem.info.width,
      score: verdict?.value ?? null,
    });
    if (!trained)
      monitor.emit({
        type: "notice",
        code: "tuning-diverged",
        message: `Fine-tuning ${shortName(stem.stem.info.name)} diverged. Try a lower --learning-rate.`,
      });
    if (trained && (!leader || (verdict!.value >= leader.value && isClearlyAbove(verdict!.sureness, leader.sureness))))
      [leader, chosen, kept] = [verdict, place + 1, finished(stem, tuning, trained)];
  }
  const summary = {
    figure: first?.figure ?? null,
    examples: learning.splits.validation?.examples.count ?? 0,
    candidates,
    chosen,
  };
  monitor.emit({ type: "notice", code: "tuning-verdict", message: verdictOf(summary) });
  return { summary, kept };
}

function isClearlyAbove(values: Float32Array, others: Float32Array): boolean {
  const gains = values.map((value, at) => value - others[at]!);
  const mean = gains.reduce((sum, gain) => sum + gain, 0) / gains.length;
  const variance = gains.reduce((sum, gain) => sum + (gain - mean) ** 2, 0) / (gains.length - 1);
  return mean > CLEAR_ERRORS * Math.sqrt(variance / gains.length);
}

/** The tuned network as a backbone and a head, like those of any run. */
function finished(
  { stem, tail }: Stems[number],
  { problem, head, embed }: Awaited<ReturnType<typeof tuningProblem>>,
  trained: Trained,
) {
  const { tensors } = decodeSafetensors(trained.model.file);
  const ofHead = Object.entries(tensors).filter(([name]) => !name.startsWith(TAIL));
  return {
    trained,
    problem,
    network: head.spec,
    backbone: joinStem(stem, tail.spec, tensors),
    // So that the head's hash stands for all the weights.
    file: encodeSafetensors(Object.fromEntries(ofHead), { tuned: sha256(trained.model.file) }),
    embed: remembering((examples) => embed(trained.model, examples), tail.dimension),
  };
}

/** A summary asks for the same few thousand examples several times, and each costs a pass through the tail. */
function remembering(embed: Embed, width: number): Embed {
  const known = new Map<StoredExample, Float32Array>();
  return async (examples) => {
    const fresh = examples.filter((example) => !known.has(example));
    const rows = fresh.length > 0 && (await embed(fresh));
    if (rows) fresh.forEach((example, at) => known.set(example, rowOf(rows, at)));
    const all = new Float32Array(examples.length * width);
    examples.forEach((example, at) => all.set(known.get(example)!, at * width));
    return floatTensor(all, [examples.length, width]);
  };
}

function verdictOf({ figure, examples, candidates, chosen }: TuningSummary): string {
  const names = candidates.map(({ backbone, blocks }) => `${blocks > 0 ? "tuned" : "frozen"} ${shortName(backbone)}`);
  if (!figure) return `Kept the ${names[chosen]!}, with no validation split to compare it on.`;
  const scores = candidates.map(
    (one, at) => `${one.score === null ? "none" : score(figure, one.score)} for the ${names[at]!}`,
  );
  const isHighest = candidates.every((one) => (one.score ?? -Infinity) <= candidates[chosen]!.score!);
  return `Kept the ${names[chosen]!}. On ${examples} validation examples the ${figure} is ${scores.join(", and ")}${isHighest ? "" : ", which is too close to prefer a costlier model"}.`;
}
