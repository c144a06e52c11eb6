// Makes rows of data that a finished run is to be scored on.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { DEPTHS } from "../backbones/backbone.js";
import { groupedByPath } from "../data/splits/groups.js";
import { fingerprintOf, readManifest } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { sameShape } from "../engine/graph/tensor.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import type { Context } from "../executors/executor.js";
import { flagName, pick } from "../options.js";
import { withDraft } from "./featurizing/fill-store.js";
import type { FinishedRun, ScoredSplit, Task, TrainedModel } from "./task.js";

import type { Values } from "./resolve-options.js";
import type { Evaluation } from "./task.js";

export const GROUPING = { groupColumn: true, groupBy: true };

/** A store, or what the run's task reads, with the options that the user gave for it. */
export interface NewData extends Pick<Evaluation, "split" | "only"> {
  path: string;
  given: Values;
}

/** Lends `use` the data's rows as the run's model reads them, grouped as asked, and the examples that are to be scored. */
export async function withNewData<Result>(
  run: FinishedRun,
  { path, given, split, only }: NewData,
  context: Context,
  use: (
    found: Awaited<ReturnType<typeof modelFor>> & {
      store: Store;
      whole: ScoredSplit;
      grouping: object;
      root: string | null;
    },
  ) => Promise<Result>,
): Promise<Result> {
  const [{ task, record }, { monitor }] = [run, context];
  const useStore = async (store: Store) => {
    const { model, metrics } = await modelFor(store, run, monitor);
    const grouping = pick(GROUPING, { ...store.manifest.options, ...given });
    const examples = groupedByPath(store.examples, grouping.groupBy, monitor).filter(
      ({ path }) => only?.has(path) ?? true,
    );
    const whole = task.newData(
      new Store(store.folder, store.manifest, store.contents, examples),
      { model, split },
      monitor,
    );
    return use({
      store,
      model,
      metrics,
      whole,
      grouping,
      root: store.folder === resolve(path) ? null : store.contents.root,
    });
  };
  if (await readManifest(path)) return Store.read(path, (store) => useStore(fitting(store, run, given)));
  const scratch = await mkdtemp(join(tmpdir(), "headstart-evaluate-"));
  const evaluation = { model: run.model, split, only, labelColumn: record.options.labelColumn as string | undefined };
  const filling = { input: path, layers: { flags: given }, force: false, evaluation, findTask: () => task };
  return withDraft(scratch, { ...context, ...filling }, ({ store }) => useStore(store)).finally(() =>
    rm(scratch, { recursive: true, force: true }),
  );
}

/** The run's model, or its stand-in for a store that lacks the same statistics from several depths. */
async function modelFor(store: Store, run: FinishedRun, monitor: Monitor) {
  const { model, task } = run;
  const found = hasDepthsFor(store, model)
    ? { model, metrics: {} }
    : await task.sideModel?.standIn(run, store, monitor);
  if (found) return found;
  throw new InputError(
    `The model in ${model.folder} reads statistics from several depths, which ${store.folder} lacks. Use the images themselves, or train with --depth-weight 0.`,
  );
}

function isMadeAlike(store: Store, task: Task, model: TrainedModel): boolean {
  const { columns } = store.manifest;
  const inputs = Object.entries(model.network.inputs);
  const fits = inputs.every(
    ([name, { shape }]) => !columns[name] || name === DEPTHS || sameShape(columns[name].shape, shape),
  );
  const expected = fingerprintOf({
    backbone: model.backbone?.info ?? null,
    columns: model.network.inputs,
    whiteLevel: model.whiteLevel,
  });
  return store.manifest.task === task.name && fingerprintOf(store.manifest) === expected && fits;
}

/** Whether the run's whole model can read the store's rows. */
export const readsRowsOf = ({ task, model }: FinishedRun, store: Store) =>
  isMadeAlike(store, task, model) && hasDepthsFor(store, model);

const hasDepthsFor = (store: Store, model: TrainedModel) =>
  !model.network.inputs[DEPTHS] || isDeepStrictEqual(store.manifest.backbone?.depths, model.backbone?.info.depths);

/** Refuses a store whose rows are not of the kind that the model was trained on. */
function fitting(store: Store, { task, model, record }: FinishedRun, given: Values): Store {
  const [unread] = Object.keys(pick(task.options.evaluate, given));
  if (unread)
    throw new InputError(
      `${store.folder} is a store, so ${flagName(unread)} cannot apply. Give it to "headstart featurize".`,
    );
  const advice = record.tuned
    ? "A fine-tuned model has a backbone of its own, so give the images themselves."
    : model.backbone?.info.quantizedFrom
      ? "With --fast each store has its own backbone, so give the images themselves."
      : "Give the images themselves, or make the store with the run's options.";
  if (!isMadeAlike(store, task, model)) {
    throw new InputError(
      `The rows in ${store.folder} were not made the way those of ${model.folder} were: the task, backbone, preprocessing, white level or size differs. ${advice}`,
    );
  }
  return store.withDetails(task.details.store);
}
