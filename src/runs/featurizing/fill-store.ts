import { existsSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, resolve, sep } from "node:path";
import type { Backbone } from "../../backbones/backbone.js";
import { portableName } from "../../backbones/catalog.js";
import { backboneOptions } from "../../backbones/options.js";
import type { Skipped } from "../../data/dataset.js";
import { FULL_WHITE } from "../../data/images/decode.js";
import { splitOptions } from "../../data/options.js";
import { IMAGE } from "../../data/store/manifest.js";
import { Store } from "../../data/store/store.js";
import { StoreWriter } from "../../data/store/store-writer.js";
import { InputError } from "../../errors.js";
import { emitNotices } from "../../events.js";
import type { Context } from "../../executors/executor.js";
import { omit, pick, portable, spelled } from "../../options.js";
import { recipeOptions } from "../../training/options.js";
import { noticesOf } from "../../wording.js";
import type { RunRecord } from "../records.js";
import type { Evaluation, Featurizing, FindTask, Listed, Rows, Task } from "../task.js";
import { markCopies } from "./mark-copies.js";
import { inheritedOptions, type StoreRequest } from "./store-options.js";

export interface FeaturizeResult {
  /** Usable images: those computed now and those whose features the store already had. */
  images: number;
  computed: number;
  reused: number;
  skipped: Skipped[];
  classes: string[];
  dimension: number;
  /** What made the rows from images: a backbone's name, or "pixels". Null for other data. */
  backbone: string | null;
}

interface Resumed {
  options: Record<string, unknown>;
  backbone: Backbone | undefined;
  refusal: Error | undefined;
  record: RunRecord;
}

export interface Filling extends StoreRequest, Context {
  findTask: FindTask;
  evaluation?: Evaluation;
  /** Of a run that is being resumed: its options and backbone take the place of the store's. */
  resumed?: Resumed | undefined;
  /** Called where the work fails, and its rows are kept. */
  onKept?: () => void;
  /** Given the listed examples and the options that they are read with, before any row is made. */
  check?: (task: Task, listed: Listed, options: object) => void;
}

/** A store with the user's data in it, which takes the place of what the folder held only once it is committed. */
export interface Draft {
  store: Store;
  result: FeaturizeResult;
  commit(): Promise<void>;
}

/** Reads the user's data into a draft of the store at `folder`. Unless `use` commits it, the folder stays as it was. */
export async function withDraft<Result>(folder: string, filling: Filling, use: (draft: Draft) => Promise<Result>) {
  const writer = await StoreWriter.open(folder);
  let [isFilled, isCommitted] = [false, false];
  try {
    const { store, result } = await fill(writer, filling);
    isFilled = true;
    const used = await use({ store, result, commit: () => ((isCommitted = true), writer.commit(store)) });
    if (!isCommitted) await writer.discard();
    return used;
  } catch (error) {
    // Rows that were computed before a bad file or an interruption are kept for the next try.
    const isRefused = error instanceof InputError && (isFilled || filling.resumed !== undefined);
    if (!isRefused && writer.hasNewRows) filling.onKept?.();
    else if (!isCommitted) await writer.discard();
    throw error;
  } finally {
    await writer.close();
  }
}

async function fill(writer: StoreWriter, filling: Filling): Promise<Omit<Draft, "commit">> {
  const { input, chosen, evaluation, resumed, executor, monitor } = filling;
  const task = filling.findTask((resumed?.options.task ?? chosen.task ?? writer.previous?.task) as string | undefined);
  const { kept: inherited, dropped } = resumed
    ? { kept: task.inherit?.(resumed.options, chosen) ?? resumed.options, dropped: {} }
    : inheritedOptions(task, writer.previous, filling);
  const options = pick({ ...task.options.featurize, ...splitOptions }, { ...inherited, ...chosen });
  const isBackboneKept = "backbone" in inherited && Object.keys(pick(backboneOptions, chosen)).length === 0;
  const kept = isBackboneKept ? (resumed ? resumed.backbone : await writer.storedBackbone()) : undefined;
  if (!resumed) noticeInherited(writer, inherited, dropped, filling);
  writer.refusal = resumed?.refusal;

  const begin = async ({ backbone, columns, whiteLevel, areCheap }: Rows) => {
    const info = backbone?.info ?? null;
    const saved = portable({ ...task.options.featurize, ...splitOptions }, options);
    const named = {
      task: task.name,
      ...(info && { backbone: portableName(info.name) }),
      ...(info?.quantizedFrom && { fast: true }),
      ...saved,
    };
    const kind = { task: task.name, backbone: info, columns, whiteLevel, input: resolve(input), options: named };
    const isReplaceable = resumed !== undefined || (areCheap === true && writer.previous?.task === task.name);
    await writer.begin(kind, { force: chosen.force === true || isReplaceable });
    if (!backbone || !("model" in backbone)) return { writer, backbone };
    return { writer, backbone: { info: backbone.info, path: await writer.keepBackbone(backbone) } };
  };
  const check: Featurizing["check"] = (listed) => filling.check?.(task, listed, options);
  const continued = chosen.force === true || !writer.previous?.shards.length ? undefined : writer.previous;
  const earlier = evaluation?.model ?? resumed?.record ?? continued;
  const job = {
    whiteLevel: earlier && (earlier.whiteLevel ?? FULL_WHITE),
    executor,
    monitor,
    evaluation,
    begin,
    check,
    isTaskNamed: (chosen.task ?? resumed ?? evaluation) !== undefined || writer.previous?.input === resolve(input),
    strict: chosen.strict === true,
    seed: recipeOptions.seed.parse(chosen.seed),
    backbone: evaluation?.model.backbone ?? kept,
    replaceableKeys: chosen.force === true && !evaluation && !resumed ? () => keysIn(writer.folder) : undefined,
    storedBackbone: () => writer.storedBackbone(),
    earlierBackbone: (resumed?.record ?? (isBackboneKept ? writer.previous : continued))?.backbone ?? undefined,
  };
  const { examples, computed, dimension, ...contents } = await task.featurize(input, options, job);
  const splitDefaults = pick(splitOptions, options) as Store["contents"]["splitDefaults"] & object;
  const groupsCopies =
    !evaluation && ((resumed?.record.data ?? continued?.contents ?? { groupsCopies: true }).groupsCopies ?? false);
  const store = await writer.draft({ ...contents, splitDefaults, groupsCopies }, examples, {
    compact: chosen.force === true,
  });
  const wasMarked = computed === 0 && writer.previous?.contents?.groupsCopies;
  if (groupsCopies) await markCopies(store, wasMarked ? await writer.earlierExamples() : undefined, monitor);

  const { classes, skipped } = contents;
  const backbone = store.manifest.backbone?.name ?? (store.manifest.columns[IMAGE] ? "pixels" : null);
  const images = examples.length;
  return { store, result: { images, computed, reused: images - computed, skipped, classes, dimension, backbone } };
}

async function keysIn(folder: string): Promise<Set<string>> {
  const store = await Store.open(folder).catch(() => undefined);
  return new Set(store?.examples.map(({ key }) => key));
}

function noticeInherited({ folder, previous }: StoreWriter, kept: object, dropped: object, { monitor }: Context) {
  const hasBackbone = "backbone" in kept;
  const [using, leaving] = [omit(hasBackbone ? backboneOptions : {}, kept), dropped].map((options) =>
    Object.entries(options)
      .map((option) => spelled(...option))
      .join(" "),
  );
  const notices = noticesOf({
    "kept-backbone":
      hasBackbone &&
      `Using ${previous!.backbone!.name}, the backbone that ${folder} was made with.${"fast" in kept ? " That was with --fast; for floats, give --force and --backbone." : ""}`,
    "kept-options": using && `Using ${using}, as when ${folder} was made.`,
    "dropped-options": leaving && `Not using ${leaving}, which ${folder} was made with. Give that again to keep it.`,
  });
  emitNotices(monitor, notices);
}

/** Refuses, before anything is written, an input that is absent or that would take in its own output as a class. */
export function checkInput(
  input: string,
  { out, labels, resume }: { out: string; labels?: unknown; resume?: boolean },
): void {
  const found = statSync(input, { throwIfNoEntry: false });
  if (!found)
    throw new InputError(
      `${input} does not exist. Name a folder of images with a subfolder for each class, or the data of your --task.`,
    );
  // A run that is being resumed has passed this check, perhaps by a --labels that it has saved.
  if (!found.isDirectory() || labels !== undefined || (resume && existsSync(out))) return;
  for (const root of [resolve(input), realpathSync(input)]) {
    const path = relative(root, resolve(out));
    if (isAbsolute(path) || path.split(sep).some((name) => name.startsWith("."))) continue;
    throw new InputError(
      `--out ${out} is inside ${input}, where it would be read as data. Choose a folder outside it.`,
    );
  }
}
