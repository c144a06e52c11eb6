// Scores two finished runs on the same examples, of which neither was trained on any.
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { groupedByPath, unitsOf } from "../data/splits/groups.js";
import { shortKey, type StoredExample } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { emitNotices } from "../events.js";
import type { Context } from "../executors/executor.js";
import { whole as wholeNumber } from "../figures.js";
import { groupBy } from "../io/group-by.js";
import { flagName, pick } from "../options.js";
import { scoreSplit } from "../training/scoring.js";
import { counted, nameSome, noticesOf, quoted } from "../wording.js";
import { GROUPING, type NewData, readsRowsOf, withNewData } from "./new-data.js";
import type { Tested } from "./paired.js";
import { commonRows, type Paired, paired } from "./paired.js";
import { RUN_FILES } from "./records.js";
import type { Values } from "./resolve-options.js";
import { linesBySplit } from "./results.js";
import type { FinishedRun } from "./task.js";
import { testedOn } from "./tested.js";
import { readTrainingKeys, unseenBy } from "./training-keys.js";

export interface Comparison extends Paired {
  /** Where the data has classes that a model lacks: the same, on the examples of those that both know. */
  onSharedClasses?: Paired;
}

type Pair<Item> = [a: Item, b: Item];

/** Without `data`, the examples are those of b's test split. */
export async function compareRuns(runs: Pair<FinishedRun>, data: string | undefined, given: Values, context: Context) {
  const [{ task, model }, b] = runs;
  if (task.name !== b.task.name)
    throw new InputError(
      `${model.folder} is a run of --task ${task.name}, and ${b.model.folder} of --task ${b.task.name}. Compare two runs of one task.`,
    );
  const sources =
    data === undefined
      ? await testOf(runs, given, context.monitor)
      : runs.map(() => ({ path: data, given, split: task.readsTables ? ("test" as const) : undefined }));
  const sides = [];
  for (const [place, run] of runs.entries()) sides.push(await scoredBy(run, runs, sources[place]!, context));
  const [first, second] = sides as Pair<(typeof sides)[number]>;
  const rows = commonRows(first.tested, second.tested);
  if (rows.length === 0) throw nothingUnseen(runs);
  checkSameTruth(runs, [first.tested, second.tested], rows);
  const comparison: Comparison = paired(first.tested, second.tested, rows);
  const lacked = new Set(sides.flatMap(({ unknown }) => unknown));
  const shared = rows.filter(
    ([, row]) =>
      !second.examples[row]?.labels?.some((label) => lacked.has(label)) &&
      !lacked.has(second.examples[row]?.label ?? ""),
  );
  if (shared.length > 0 && shared.length < rows.length)
    comparison.onSharedClasses = paired(first.tested, second.tested, shared);
  return { comparison, sides: [first, second] as Pair<typeof first>, rows };
}

export type Compared = Awaited<ReturnType<typeof compareRuns>>;

const nothingUnseen = ([a, b]: Pair<FinishedRun>) =>
  new InputError(
    `No example is new to both ${a.model.folder} and ${b.model.folder}, so none is a fair test. Name images that neither was trained on, after the two runs.`,
  );

/** Each run reads data by its own options, and a run with easier questions must not win by them. */
function checkSameTruth([a, b]: Pair<FinishedRun>, sides: Pair<Tested>, rows: Pair<number>[]): void {
  const pairOf = (places: Pair<number>) => sides.map(({ evidence }, side) => evidence.examples[places[side]!]!);
  const [first, second] = rows.map(pairOf).find(([one, other]) => one!.truth !== other!.truth) ?? [];
  if (!first) return;
  const flags = Object.keys(b.task.options.evaluate)
    .filter((name) => !isDeepStrictEqual(a.record.options[name], b.record.options[name]))
    .map(flagName);
  throw new InputError(
    `The runs read the data in different ways: ${first.path} is ${quoted(first.truth)} for ${a.model.folder}, and ${quoted(second!.truth)} for ${b.model.folder}. Name the data after the two runs, with the ${flags.join(" and ") || "options"} that both are to read it by.`,
  );
}

async function storeOf({ record, model }: FinishedRun): Promise<Store | undefined> {
  for (const place of [join(model.folder, RUN_FILES.features), record.data.store]) {
    const found = await Store.open(place).catch(() => undefined);
    if (found?.fingerprint === record.data.fingerprint) return found;
  }
  return undefined;
}

/** The examples that a's store labels otherwise. Nothing says which labels are right. */
async function disputedIn(examples: StoredExample[], a: FinishedRun): Promise<Set<StoredExample>> {
  const truthOf = ({ label, labels, values }: StoredExample) => String(values ?? labels?.toSorted() ?? label);
  const own = groupBy((await storeOf(a))?.examples ?? [], shortKey);
  return new Set(examples.filter((one) => own.get(shortKey(one))?.every((other) => truthOf(other) !== truthOf(one))));
}

/** How each run gets at b's test examples: through b's store where it can read that, and else through the images. */
async function testOf(runs: Pair<FinishedRun>, given: Values, monitor: Monitor): Promise<NewData[]> {
  const { task, record, model } = runs[1];
  const [unused] = Object.keys(pick({ ...task.options.evaluate, groupBy: true }, given));
  if (unused)
    throw new InputError(`${flagName(unused)} applies to new data. Name that after the two runs, or leave it out.`);
  const store = await storeOf(runs[1]);
  if (!store)
    throw new InputError(
      `The store that ${model.folder} was trained on is gone, or has changed. Name the images to compare on, after the two runs.`,
    );
  if (task.readsTables) return runs.map(() => ({ path: store.folder, given: {}, split: "test" }));

  const test = new Set((await linesBySplit(model.folder, ["test"])).get("test")!.map(([path]) => path));
  const examples = groupedByPath(store.examples, record.options.groupBy as string | undefined);
  const [unitOf, known] = [unitsOf(examples), await readTrainingKeys(runs[0], store.contents.root)];
  // Only here are the copies and groups of a's training examples known.
  const seen = new Set(examples.filter((example) => known?.wasTrained(example)).map(unitOf));
  const unseen = examples.filter((example) => test.has(example.path) && !seen.has(unitOf(example)));
  if (unseen.length === 0) throw nothingUnseen(runs);
  const disputed = await disputedIn(examples, runs[0]);
  const only = new Set(unseen.filter((example) => !disputed.has(example)).map(({ path }) => path));
  const dispute = `The two runs have different labels or targets for ${counted(disputed.size, "image")}, such as ${[...disputed][0]?.path}`;
  const fix = "Name data whose labels you trust, after the two runs.";
  if (only.size === 0) throw new InputError(`${dispute}, and no other is a fair test. ${fix}`);
  const messages = {
    "compared-on": `Comparing on the test split of ${model.folder}, by its labels${unseen.length < test.size ? `: on the ${wholeNumber(unseen.length)} of its ${wholeNumber(test.size)} examples that are new to ${runs[0].model.folder} too` : ""}.`,
    "labels-differ":
      disputed.size > 0 && `${dispute}. Those are left out, so the comparison cannot show whose are right. ${fix}`,
  };
  emitNotices(monitor, noticesOf(messages));
  const { input, options } = store.manifest;
  const grouping = pick({ groupBy: true }, record.options) as Values;
  // Masks are stored by the places of their classes.
  const hasClassesOf = (run: FinishedRun) =>
    !store.contents.details || isDeepStrictEqual(run.model.labels, model.labels);
  return runs.map((run) =>
    input === undefined || store.contents.root === null || (readsRowsOf(run, store) && hasClassesOf(run))
      ? { path: store.folder, given: grouping, split: "all", only }
      : { path: input, given: { ...pick(task.options.evaluate, options), ...grouping }, split: "all", only },
  );
}

function scoredBy(run: FinishedRun, runs: Pair<FinishedRun>, data: NewData, { executor, monitor }: Context) {
  // These advise flags of `evaluate`, or say "the model" of two.
  const isOwn = (code: string) => ["own-test-split", "unknown-classes"].includes(code);
  const context: Context = {
    executor,
    monitor: {
      signal: monitor.signal,
      emit: (event) => void ((event.type !== "notice" || !isOwn(event.code)) && monitor.emit(event)),
    },
  };
  return withNewData(run, data, context, async ({ store, model, whole, grouping, root }) => {
    let examples = whole.stored?.examples ?? [];
    for (const other of whole.stored ? runs : []) {
      const known = await readTrainingKeys(other, root);
      const asked = { name: data.path, grouping, trainedGrouping: pick(GROUPING, other.record.options) };
      examples = unseenBy(known, examples, asked, monitor).filter((example) => !known?.originalOf(example));
    }
    const leftOut = (whole.stored?.examples.length ?? 0) - examples.length;
    if (whole.stored && examples.length === 0) throw nothingUnseen(runs);
    const unknown = whole.labels?.slice(model.labels.length) ?? [];
    const messages = {
      "training-examples-left-out":
        leftOut > 0 &&
        `Left out ${counted(leftOut, "example")} that a model was trained on, or knows a copy or the group of.`,
      "unknown-classes":
        unknown.length > 0 &&
        `${model.folder} does not know ${nameSome(unknown)}, whose examples count as its mistakes.`,
    };
    emitNotices(monitor, noticesOf(messages));
    const scorer = await scoreSplit(model, whole.stored?.subset(examples) ?? whole, context);
    const scores = scorer.metrics("sklearn", Infinity);
    const evidence = run.task.evidence?.(
      Array.from(scorer.lines("test"), (line) => line.map(String)),
      whole.labels ?? model.labels,
      scores.decision?.label,
    );
    if (!evidence)
      throw new InputError(`Runs of --task ${run.task.name} cannot be compared. Evaluate each on the same data.`);
    // Each side has the same data, so a path is name enough, and files of equal content stay apart.
    const tested = { ...testedOn(evidence, examples, ""), names: evidence.examples.map(({ path }) => path) };
    return {
      tested,
      examples,
      unknown,
      scores,
      root: whole.stored ? store.contents.root : null,
      whiteLevel: model.whiteLevel,
    };
  });
}
