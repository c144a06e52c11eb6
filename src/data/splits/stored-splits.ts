import { InputError } from "../../errors.js";
import { emitNotices, type Monitor } from "../../events.js";
import { type Parsed, withoutUndefined } from "../../options.js";
import { counted, noticesOf, quoted, someOf } from "../../wording.js";
import { type Split, SPLITS } from "../dataset.js";
import type { splitOptions } from "../options.js";
import { shortKey, type StoredExample } from "../store/manifest.js";
import type { Store } from "../store/store.js";
import { assignSplits } from "./assign.js";
import { groupedByPath } from "./groups.js";
import { ruleOf, type SplitRecord, underRule } from "./history.js";
import { splitNotices } from "./split-notices.js";

export interface SplitChoice extends Parsed<typeof splitOptions> {
  seed: number;
  history?: { records: SplitRecord[]; isOfVersion2: boolean };
}

const compare = (a: string, b: string) => (a < b ? -1 : a > b ? 1 : 0);

/** Sorted by label and content, so that file names and the store's history cannot change a run's weights. */
export function inCanonicalOrder(examples: readonly StoredExample[]): StoredExample[] {
  return examples.toSorted(
    (a, b) => compare(a.label, b.label) || compare(a.key, b.key) || compare(String(a.values), String(b.values)),
  );
}

export function sortedLabels(examples: readonly { label: string }[]): string[] {
  return [...new Set(examples.map(({ label }) => label))].sort(compare);
}

/** A store's examples by split: the user's own splits, and those carved from the training examples. */
export function splitExamples(
  store: Store,
  options: SplitChoice,
  defaults: { validation: number; test: number },
  monitor: Monitor,
): { splits: Record<Split, StoredExample[]>; fractions: typeof defaults; isValidationCarved: boolean } {
  const { seed, groupBy, history } = options;
  const fractions = { ...defaults, ...withoutUndefined({ validation: options.validation, test: options.test }) };
  checkSplits(store.contents.root ?? store.folder, store.examples, { ...fractions, groupBy });
  const examples = groupedByPath(store.examples, groupBy, monitor);
  const isOwn = (split: Split) => examples.some((example) => example.split === split);
  const carved = (["validation", "test"] as const).filter((split) => fractions[split] > 0 && !isOwn(split));
  const carve = (earlier?: (example: StoredExample) => Split | undefined) => {
    const assigned = assignSplits(examples, { ...fractions, seed, earlier, countsFiles: history?.isOfVersion2 });
    const of = (split: Split) => inCanonicalOrder(examples.filter((_, index) => assigned[index] === split));
    return { train: of("train"), validation: of("validation"), test: of("test") };
  };

  const known = underRule(history?.records ?? [], ruleOf(examples, { ...fractions, seed }));
  const earlier = (example: StoredExample) => known.get(shortKey(example));
  let splits = carve(known.size > 0 ? earlier : undefined);
  // What is left of earlier splits may have nothing to learn from or to test on.
  const usability = ({ train, test }: typeof splits) =>
    Math.min(2, sortedLabels(train).length) + Math.min(1, test.length);
  const fresh = known.size > 0 && usability(splits) < 3 ? carve() : splits;
  if (usability(fresh) > usability(splits)) splits = fresh;
  const moved = SPLITS.flatMap((split) =>
    splits[split].filter((example) => example.split === "train" && (earlier(example) ?? split) !== split),
  );
  const changes = noticesOf({
    "examples-moved":
      moved.length > 0 &&
      `${counted(moved.length, "example")} had to leave the split of an earlier run, to stay with a group or a copy, or to fill a split: ${someOf(moved, 3, ({ path }) => path)}.`,
  });
  emitNotices(monitor, [...changes, ...splitNotices(splits, carved)]);
  return { splits, fractions, isValidationCarved: !isOwn("validation") };
}

/** Refuses splits that leave nothing to train on. */
export function checkSplits(
  place: string,
  examples: readonly { path: string; label: string; split: Split }[],
  { validation = 0, test = 0, groupBy }: Omit<SplitChoice, "seed">,
) {
  const isOwn = (split: Split) => examples.some((example) => example.split === split);
  if (!isOwn("train")) {
    throw new InputError(`${place} has no training examples. Add a train split, or leave the split names out.`);
  }
  if (!isOwn("validation") && !isOwn("test") && validation + test >= 1) {
    throw new InputError(
      `--validation ${validation} and --test ${test} leave nothing to train on. Their sum must be below 1.`,
    );
  }
  if (groupBy === undefined) return;
  const pool = groupedByPath([...examples], groupBy).filter(({ split }) => split === "train");
  const pairs = new Set(pool.map(({ label, path, pathGroup = path }) => `${label}\0${pathGroup}`));
  if (
    pairs.size > sortedLabels(pool).length ||
    ((isOwn("test") || test === 0) && (isOwn("validation") || validation === 0))
  )
    return;
  throw new InputError(
    `With --group-by ${quoted(groupBy)}, each class of ${place} is one group, so none can be held out. Name smaller groups, such as a subfolder for each patient or clip, or leave the flag out.`,
  );
}

/** Makes something of some examples, in a way that lets others make it again of fewer. */
export function ofExamples<Made extends object>(examples: StoredExample[], make: (examples: StoredExample[]) => Made) {
  return { ...make(examples), stored: { examples, subset: make } };
}

/** Makes something of each split that has examples. */
export function eachSplit<Made extends object>(
  splits: Record<Split, StoredExample[]>,
  make: (examples: StoredExample[]) => Made,
) {
  const heldOut = (split: Split) => (splits[split].length > 0 ? { [split]: ofExamples(splits[split], make) } : {});
  return { train: ofExamples(splits.train, make), ...heldOut("validation"), ...heldOut("test") };
}

/** A model's labels, and then those that only the new data has. Data that seems misnamed is refused. */
export function withUnknown(
  store: Store,
  labels: readonly string[],
  known: readonly string[],
  monitor: Monitor,
): string[] {
  const [isKnown, isPresent] = [new Set(known), new Set(labels)];
  const unknown = labels.filter((label) => !isKnown.has(label));
  if (unknown.length === 0) return [...known];
  const has = `${store.contents.root ?? store.folder} has ${counted(unknown.length, "class", "classes")} that the model does not know: ${someOf(unknown.map(quoted))}.`;
  const folded = (label: string) => label.toLowerCase().replace(/[\s_-]|s$/g, "");
  const absent = new Set(known.filter((label) => !isPresent.has(label)).map(folded));
  if (unknown.length === labels.length || unknown.some((label) => absent.has(folded(label))))
    throw new InputError(`${has} It knows ${someOf(known.map(quoted), 10)}. Rename or remove the others.`);
  monitor.emit({ type: "notice", code: "unknown-classes", message: `${has} Their examples count as mistakes.` });
  return [...known, ...unknown];
}

export function examplesToEvaluate(store: Store, asked: Split | "all" | undefined, monitor: Monitor): StoredExample[] {
  return inCanonicalOrder(chosenSplit(store.examples, asked, monitor));
}

/** The examples that `evaluate` scores: the split asked for, or else the data's own test split, or else all. */
export function chosenSplit<Example extends { split: Split }>(
  examples: Example[],
  asked: Split | "all" | undefined,
  monitor: Monitor,
) {
  const present = SPLITS.filter((split) => examples.some((example) => example.split === split));
  const split = asked ?? (present.includes("test") ? "test" : "all");
  const chosen = examples.filter((example) => split === "all" || example.split === split);
  if (chosen.length === 0) {
    throw new InputError(
      `The data has no ${split} split, only ${present.join(" and ")}. Choose another --split, or all.`,
    );
  }
  if (!asked && chosen.length < examples.length) {
    const message = `Scoring the data's own test split (${counted(chosen.length, "example")}). Add --split all to score everything.`;
    monitor.emit({ type: "notice", code: "own-test-split", message });
  }
  return chosen;
}
