// What the user should know of the splits, before anything is trained on them.
import type { Notice } from "../../events.js";
import { counted, nameSome, noticesOf, someOf } from "../../wording.js";
import type { Split } from "../dataset.js";
import type { StoredExample } from "../store/manifest.js";
import { COPIES_FILE, findDuplicates } from "./duplicates.js";
import { groupsOf, unitsOf } from "./groups.js";

type Splits = Record<Split, StoredExample[]>;
const FEW_GROUPS = 10;

type HeldOut = "validation" | "test";

/** `carved` are the splits that were to be taken from the training examples. */
export function splitNotices(splits: Splits, carved: HeldOut[]): Notice[] {
  const all = Object.values(splits).flat();
  const trained = new Set(splits.train.flatMap(groupsOf));
  const crossing = new Set(
    [...splits.validation, ...splits.test].flatMap(groupsOf).filter((name) => trained.has(name)),
  );
  const copies = all.flatMap(({ copyOf, split }) => (split !== "test" && copyOf) || []);
  const { acrossSplits, conflictingLabels } = findDuplicates(all.toSorted((a, b) => (a.path < b.path ? -1 : 1)));
  const tested = new Set(splits.test.map(unitsOf(splits.test))).size;
  const appear = (groups: string[][], problem: string) =>
    groups.length > 0 &&
    `${counted(groups.length, "example appears", "examples appear")} ${problem}: ${someOf(groups, 3, (paths) => paths.slice(0, 3).join(" = "))}.`;
  return [
    ...carved.flatMap((split) => gapsIn(splits, split)),
    ...noticesOf({
      "duplicates-across-splits": appear(acrossSplits, "in more than one split, which flatters the scores"),
      "conflicting-labels": appear(conflictingLabels, "under more than one label"),
      "groups-across-splits":
        crossing.size > 0 &&
        `${counted(crossing.size, "group lies", "groups lie")} both in your training split and in a held-out one, which flatters the scores: ${nameSome([...crossing])}.`,
      "few-test-groups":
        tested < Math.min(FEW_GROUPS, splits.test.length / 2) &&
        `The ${counted(splits.test.length, "test example")} come from only ${counted(tested, "group")}, counting an image with its copies as one. So the test's score may be luck, and is less certain than its interval says. Add more groups.`,
      "near-copies":
        carved.length > 0 &&
        copies.length > 0 &&
        `${counted(copies.length, "example is a near-copy", "examples are near-copies")}, in ${counted(new Set(copies).size, "group")}. The splits that are made here keep each group together, and ${COPIES_FILE} names them.`,
    }),
  ];
}

function gapsIn(splits: Splits, split: HeldOut): Notice[] {
  const classesOf = (examples: StoredExample[]) => new Set(examples.flatMap(({ label, labels = [label] }) => labels));
  const present = classesOf(splits[split]);
  const missing = [...classesOf(splits.train)].filter((label) => label !== "" && !present.has(label));
  const isEmpty = splits[split].length === 0;
  const counting = "A group, or an image with its copies, counts once.";
  return noticesOf({
    "empty-split": isEmpty && `There are too few examples to hold any out for ${split}. ${counting}`,
    "class-not-held-out":
      !isEmpty &&
      missing.length > 0 &&
      `The ${split} split has no example of ${nameSome(missing, 5)}, so its scores say nothing of ${missing.length > 1 ? "those classes" : "that class"}. Add examples, or raise --${split}. ${counting}`,
  });
}
