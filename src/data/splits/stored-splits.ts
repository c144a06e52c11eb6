import { InputError } from "../../errors.js";
import { emitNotices, type Monitor } from "../../events.js";
import { withoutUndefined } from "../../options.js";
import { counted, nameSome, noticesOf, quoted, someOf } from "../../wording.js";
import { SPLITS, type Split } from "../dataset.js";
import type { StoredExample } from "../store/manifest.js";
import type { Store } from "../store/store.js";
import { assignSplits } from "./assign.js";
import { findDuplicates } from "./duplicates.js";

export type SplitChoice = { validation?: number | undefined; test?: number | undefined; seed: number };

const compare = (a: string, b: string) => (a < b ? -1 : a > b ? 1 : 0);

/** Sorted by label and content, so that file names and the store's history cannot change a run's weights. */
export function inCanonicalOrder(examples: readonly StoredExample[]): StoredExample[] {
  return examples.toSorted((a, b) => compare(a.label, b.label) || compare(a.key, b.key));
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
  const given = withoutUndefined({ validation: options.validation, test: options.test });
  const fractions = { ...defaults, ...given };
  checkSplits(store.contents.root ?? store.folder, store.examples, fractions);
  const assigned = assignSplits(store.examples, { ...fractions, seed: options.seed });
  const of = (split: Split) => inCanonicalOrder(store.examples.filter((_, index) => assigned[index] === split));
  const splits = { train: of("train"), validation: of("validation"), test: of("test") };
  for (const split of ["validation", "test"] as const) {
    if (fractions[split] === 0 || splits[split].length > 0) continue;
    const message = `There are too few examples to hold any out for ${split}.`;
    monitor.emit({ type: "notice", code: "empty-split", message });
  }
  noticeDuplicates(store.examples, monitor);
  noticeGroups(
    splits,
    assigned.some((split, at) => split !== store.examples[at]!.split),
    monitor,
  );
  return { splits, fractions, isValidationCarved: !store.examples.some(({ split }) => split === "validation") };
}

/** Refuses splits that leave nothing to train on. */
export function checkSplits(
  place: string,
  examples: readonly { split: Split }[],
  { validation = 0, test = 0 }: Omit<SplitChoice, "seed">,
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

function noticeGroups(
  { train, validation, test }: Record<Split, StoredExample[]>,
  isCarved: boolean,
  monitor: Monitor,
): void {
  const trained = new Set(train.map(({ group }) => group));
  const crossing = new Set(
    [...validation, ...test].flatMap(({ group }) => (group !== undefined && trained.has(group) ? group : [])),
  );
  const copies = [...train, ...validation, ...test]
    .filter(({ split }) => split !== "test")
    .flatMap(({ copyOf, group }) => (group === undefined && copyOf) || []);
  const notices = noticesOf({
    "groups-across-splits":
      crossing.size > 0 &&
      `${counted(crossing.size, "group lies", "groups lie")} both in your training split and in a held-out one, which flatters the scores: ${nameSome([...crossing])}.`,
    "near-copies":
      isCarved &&
      copies.length > 0 &&
      `${counted(copies.length, "example is a near-copy", "examples are near-copies")}, in ${counted(new Set(copies).size, "group")}. The splits that are made here keep each group together.`,
  });
  emitNotices(monitor, notices);
}

function noticeDuplicates(examples: readonly StoredExample[], monitor: Monitor): void {
  const { acrossSplits, conflictingLabels } = findDuplicates(examples);
  const notice = (code: string, groups: string[][], problem: string) => {
    if (groups.length === 0) return;
    const listed = someOf(groups, 3, (paths) => paths.slice(0, 3).join(" = "));
    const message = `${counted(groups.length, "example appears", "examples appear")} ${problem}: ${listed}.`;
    monitor.emit({ type: "notice", code, message });
  };
  notice("duplicates-across-splits", acrossSplits, "in more than one split, which flatters the scores");
  notice("conflicting-labels", conflictingLabels, "under more than one label");
}

/** Refuses new data with a label that the model cannot give. */
export function refuseUnknown(store: Store, labels: readonly string[], known: readonly string[]): void {
  const isKnown = new Set(known);
  const unknown = labels.filter((label) => !isKnown.has(label));
  if (unknown.length === 0) return;
  throw new InputError(
    `${store.contents.root ?? store.folder} has ${counted(unknown.length, "class", "classes")} that the model does not know: ${someOf(unknown.map(quoted))}. ` +
      `It knows ${someOf(known.map(quoted), 10)}. Rename or remove the others.`,
  );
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
