// Scores two finished runs on the same examples, of which neither was trained on any.
import { join } from "node:path";
import { groupedByPath, unitsOf } from "../data/splits/groups.js";
import { Store } from "../data/store/store.js";
import { InputError } from "../errors.js";
import { emitNotices } from "../events.js";
import type { Context } from "../executors/executor.js";
import { flagName, pick } from "../options.js";
import { scoreSplit } from "../training/scoring.js";
import { counted, nameSome, noticesOf } from "../wording.js";
import { GROUPING, type NewData, readsRowsOf, withNewData } from "./new-data.js";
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
      ? await testOf(runs, given)
      : runs.map(() => ({ path: data, given, split: task.readsTables ? ("test" as const) : undefined }));
  const sides = [];
  for (const [place, run] of runs.entries()) sides.push(await scoredBy(run, runs, sources[place]!, context));
  const [first, second] = sides as Pair<(typeof sides)[number]>;
  const rows = commonRows(first.tested, second.tested);
  if (rows.length === 0) throw nothingUnseen(runs);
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

/** How each run gets at b's test examples: through b's store where it can read that, and else through the images. */
async function testOf(runs: Pair<FinishedRun>, given: Values): Promise<NewData[]> {
  const { task, record, model } = runs[1];
  const [unused] = Object.keys(pick({ ...task.options.evaluate, groupBy: true }, given));
  if (unused)
    throw new InputError(`${flagName(unused)} applies to new data. Name that after the two runs, or leave it out.`);
  let store: Store | undefined;
  for (const place of [join(model.folder, RUN_FILES.features), record.data.store]) {
    const found = store ?? (await Store.open(place).catch(() => undefined));
    if (found?.fingerprint === record.data.fingerprint) store = found;
  }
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
  const only = new Set(
    examples.filter((example) => test.has(example.path) && !seen.has(unitOf(example))).map(({ path }) => path),
  );
  if (only.size === 0) throw nothingUnseen(runs);
  const { input, options } = store.manifest;
  const grouping = pick({ groupBy: true }, record.options) as Values;
  return runs.map((run) =>
    input === undefined || store.contents.root === null || readsRowsOf(run, store)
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
    const evidence = run.task.evidence?.(
      Array.from(scorer.lines("test"), (line) => line.map(String)),
      whole.labels ?? model.labels,
    );
    if (!evidence)
      throw new InputError(`Runs of --task ${run.task.name} cannot be compared. Evaluate each on the same data.`);
    // Each side has the same data, so a path is name enough, and files of equal content stay apart.
    const tested = { ...testedOn(evidence, examples, ""), names: evidence.examples.map(({ path }) => path) };
    return {
      tested,
      examples,
      unknown,
      scores: scorer.metrics("sklearn", Infinity),
      root: whole.stored ? store.contents.root : null,
      whiteLevel: model.whiteLevel,
    };
  });
}
