import { existsSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, sep } from "node:path";
import type { Backbone } from "../../backbones/backbone.js";
import { portableName } from "../../backbones/catalog.js";
import { backboneOptions } from "../../backbones/options.js";
import type { Skipped } from "../../data/dataset.js";
import { FULL_WHITE } from "../../data/images/decode.js";
import { surveyImages } from "../../data/inspection/shortcuts.js";
import { splitOptions } from "../../data/options.js";
import { partsOf } from "../../data/sources/s3.js";
import { otherAddress } from "../../data/sources/sources.js";
import { type Contents, IMAGE, STORE_FORMAT, type StoredExample } from "../../data/store/manifest.js";
import { StoreWriter } from "../../data/store/store-writer.js";
import { Store } from "../../data/store/store.js";
import { InputError } from "../../errors.js";
import { emitNotices, type Monitor } from "../../events.js";
import type { Context } from "../../executors/executor.js";
import { isInBucket, resolve } from "../../io/paths.js";
import { pick, portable, refuseUnread } from "../../options.js";
import { noticesOf } from "../../wording.js";
import type { RunRecord } from "../records.js";
import { inheritanceNotices, type Layers, resolveOptions } from "../resolve-options.js";
import type { Evaluation, Featurizing, FindTask, Rows } from "../task.js";
import { viewingOf } from "../tuning/options.js";
import { type PlannedStem, planStems, StemDrafts } from "../tuning/stem-stores.js";
import { backboneLoader } from "./image-backbone.js";
import { markCopies } from "./mark-copies.js";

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

export interface Filling extends Context {
  input: string;
  layers: Layers;
  force: boolean;
  findTask: FindTask;
  /** Whether a training follows at once. */
  isForRun?: boolean;
  evaluation?: Evaluation;
  /** Of a run that is being resumed: its options and backbone take the place of the store's. */
  resumed?: { record: RunRecord; backbone: Backbone | undefined; refusal: Error | undefined } | undefined;
  /** Called where the work fails, and its rows are kept. */
  onKept?: () => void;
}

/** A store with the user's data in it, which takes the place of what the folder held only once it is committed. */
export interface Draft {
  store: Store;
  result: FeaturizeResult;
  commit(): Promise<void>;
}

/** Reads the user's data into a draft of the store at `folder`. Unless `use` commits it, the folder stays as it was. */
export async function withDraft<Result>(folder: string, filling: Filling, use: (draft: Draft) => Promise<Result>) {
  const [writer, stems] = [await StoreWriter.open(folder), new StemDrafts()];
  const discard = () => stems.discard().then(() => writer.discard());
  let [isFilled, isCommitted] = [false, false];
  try {
    const { store, result } = await fill(writer, stems, filling);
    isFilled = true;
    const used = await use({
      store,
      result,
      commit: () => ((isCommitted = true), stems.commit(writer, store)),
    });
    if (!isCommitted) await discard();
    return used;
  } catch (error) {
    // Rows that were computed before a bad file or an interruption are kept for the next try.
    const isRefused = error instanceof InputError && (isFilled || filling.resumed !== undefined);
    if (!isRefused && (writer.hasNewRows || stems.hasNewRows)) filling.onKept?.();
    else if (!isCommitted) await discard();
    throw error;
  } finally {
    await stems.close().finally(() => writer.close());
  }
}

async function fill(writer: StoreWriter, drafts: StemDrafts, filling: Filling): Promise<Omit<Draft, "commit">> {
  const { input, layers, force, isForRun = false, evaluation, resumed, executor, monitor } = filling;
  const { previous } = writer;
  const namedTask = resumed?.record.task ?? resolveOptions(layers).values.task;
  const task = filling.findTask(namedTask ?? previous?.task);
  const isSameInput = isSamePath(previous?.input, input);
  const store =
    previous && !resumed ? { manifest: previous, refilling: { task, force, isSameInput, isForRun } } : undefined;
  const run = resumed
    ? { values: task.inherit?.(resumed.record.options, layers.flags) ?? resumed.record.options }
    : layers.run;
  const resolved = resolveOptions({ ...layers, run, store });
  const { values } = resolved;
  const options = pick({ ...task.options.featurize, ...splitOptions }, values);
  emitNotices(monitor, inheritanceNotices(resolved, writer.folder, task));
  writer.refusal = resumed?.refusal;

  let isOfImages = false;
  const begin = async ({ backbone, columns, whiteLevel, areCheap }: Rows) => {
    isOfImages = backbone !== undefined || IMAGE in columns;
    const info = backbone?.info ?? null;
    const saved = portable({ ...task.options.featurize, ...splitOptions }, options);
    const named = {
      task: task.name,
      ...info?.choice?.options,
      ...(info && { backbone: portableName(info.name) }),
      ...(info?.quantizedFrom && { fast: true }),
      ...saved,
    };
    const kind = { task: task.name, backbone: info, columns, whiteLevel, input: resolve(input), options: named };
    const isReplaceable = resumed !== undefined || (areCheap === true && previous?.task === task.name);
    await writer.begin(kind, { force: force || isReplaceable });
    if (!backbone || !("model" in backbone)) return { writer, backbone };
    return { writer, backbone: { info: backbone.info, path: await writer.keepBackbone(backbone) } };
  };
  const continued = force || !previous?.shards.length ? undefined : previous;
  const earlier = evaluation?.model ?? resumed?.record ?? continued;
  // The backbone that is already here serves as it is, unless an option of it was given.
  const sources = Object.values(pick(backboneOptions, resolved.sources));
  const isKept = values.backbone !== undefined && sources.every((source) => source === (resumed ? "run" : "store"));
  const kept = isKept ? (resumed ? resumed.backbone : await writer.storedBackbone()) : undefined;
  const backbone = backboneLoader(values, {
    ready: evaluation?.model.backbone ?? kept,
    earlier: (resumed?.record ?? (isKept ? previous : continued))?.backbone ?? undefined,
    writer,
    isReplaceable: force && !evaluation && !resumed,
  });
  const isTuned = Boolean(values.fineTune) && !evaluation && "fineTune" in task.options.featurize;
  const viewing = viewingOf(values, isTuned);
  if (viewing.count === 1 && values.network !== "cnn" && resolved.sources.flip === "flag")
    refuseUnread({ flip: true }, values, "a head without views", "--network cnn, --views and --fine-tune");
  let stems: PlannedStem[] = [];
  const embedding: typeof backbone.embedding = async (listing, own) => {
    const frozen = await backbone.embedding(listing, own);
    if (isTuned) stems = await planStems(frozen.info, writer, listing, values, own);
    return frozen;
  };
  const job: Featurizing = {
    backbone: { ...backbone, embedding },
    viewing: viewing.count > 1 && !isTuned && !evaluation ? viewing : undefined,
    ...{ executor, monitor, evaluation, begin, seed: values.seed, strict: values.strict === true },
    whiteLevel: earlier && (earlier.whiteLevel ?? FULL_WHITE),
    bands: evaluation ? evaluation.model.backbone?.info.framing?.bands : values.bands,
    check: (listed) => (isForRun && !resumed ? task.check?.(listed, values) : undefined),
    mayLackLabels: !isForRun && !evaluation,
    isTaskNamed: (namedTask ?? evaluation) !== undefined || isSameInput,
  };
  const { examples, computed, dimension, ...contents } = await task.featurize(input, options, job);
  const splitDefaults = pick(splitOptions, values);
  const groupsCopies =
    !evaluation &&
    !task.skipsCopies &&
    ((resumed?.record.data ?? continued?.contents ?? { groupsCopies: true }).groupsCopies ?? false);
  // Format version 2 marked copies by other rules, which only a run that it began goes on with.
  const isCurrent = previous?.formatVersion === STORE_FORMAT.formatVersion || layers.run !== undefined;
  const before = computed === 0 && isCurrent && previous?.contents ? await writer.earlierExamples() : undefined;
  const unchanged = before && areSame(before, examples) ? previous!.contents! : undefined;
  if (isOfImages && contents.root !== null && !evaluation) {
    const { typicalSize, notices } = await survey({ root: contents.root, images: examples }, unchanged, monitor);
    Object.assign(contents, { typicalSize, notices: [...(contents.notices ?? []), ...notices] });
  }
  const draft = await writer.draft(
    {
      ...contents,
      splitDefaults,
      groupsCopies,
      ...(stems.length > 0 && { stems: stems.map(({ name, viewing, asked }) => ({ name, viewing, asked })) }),
    },
    examples,
    { compact: force },
  );
  if (groupsCopies) await markCopies(draft, unchanged?.groupsCopies ? before : undefined, job);
  await drafts.fill(stems, draft, job, force);

  const { classes, skipped } = contents;
  const maker = draft.manifest.backbone?.name ?? (draft.manifest.columns[IMAGE] ? "pixels" : null);
  const counts = { images: examples.length, computed, reused: examples.length - computed };
  return { store: draft, result: { ...counts, skipped, classes, dimension, backbone: maker } };
}

const areSame = (some: StoredExample[], others: StoredExample[]) =>
  some.length === others.length &&
  some.every((one, at) =>
    (["key", "path", "label", "split"] as const).every((field) => one[field] === others[at]![field]),
  );

/** Files that have not changed are not opened again. */
async function survey(listing: Parameters<typeof surveyImages>[0], unchanged: Contents | undefined, monitor: Monitor) {
  const { typicalSize, shortcut } = unchanged
    ? { ...unchanged, shortcut: unchanged.notices?.find(({ code }) => code === "class-shortcut")?.message }
    : await surveyImages(listing, monitor);
  const notices = noticesOf({ "class-shortcut": shortcut });
  emitNotices(monitor, notices);
  return { typicalSize, notices };
}

function isSamePath(saved: string | undefined, given: string): boolean {
  if (isInBucket(given)) return saved === resolve(given);
  return saved !== undefined && existsSync(saved) && realpathSync(saved) === realpathSync(given);
}

/** Refuses, before anything is written, an input that is absent or that would take in its own output as a class. */
export function checkInput(
  input: string,
  { out, labels, resume }: { out: string; labels?: unknown; resume?: boolean },
): void {
  if (isInBucket(input)) return void partsOf(input);
  const found = statSync(input, { throwIfNoEntry: false });
  if (!found)
    throw (
      otherAddress(input) ??
      new InputError(
        `${input} does not exist. Name a folder of images with a subfolder for each class, or the data of your --task.`,
      )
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
