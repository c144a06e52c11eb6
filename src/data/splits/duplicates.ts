import { groupBy } from "../../io/group-by.js";
import type { Split } from "../dataset.js";

/** In a run's folder. */
export const COPIES_FILE = "near-copies.csv";

interface Example {
  path: string;
  /** The content hash. */
  key: string;
  label: string;
  split: Split;
}

/** Groups of paths with identical content, in the examples' order. */
export interface Duplicates {
  duplicates: string[][];
  /** Those of the groups that lie in more than one split. */
  acrossSplits: string[][];
  /** Those of the groups that have more than one label. */
  conflictingLabels: string[][];
}

export function findDuplicates(examples: readonly Example[]): Duplicates {
  const firsts = new Map<string, Example>();
  const repeated = new Map<string, Example[]>();
  for (const example of examples) {
    const first = firsts.get(example.key);
    if (!first) firsts.set(example.key, example);
    else if (repeated.has(example.key)) repeated.get(example.key)!.push(example);
    else repeated.set(example.key, [first, example]);
  }
  const groups = [...firsts.keys()].filter((key) => repeated.has(key)).map((key) => repeated.get(key)!);
  const pathsOf = (group: Example[]) => group.map(({ path }) => path);
  const differingIn = (field: "split" | "label") =>
    groups.filter((group) => group.some((example) => example[field] !== group[0]![field])).map(pathsOf);
  return {
    duplicates: groups.map(pathsOf),
    acrossSplits: differingIn("split"),
    conflictingLabels: differingIn("label"),
  };
}

/** Examples that are copies or near-copies of each other, the largest groups first. */
export function copyGroups<Own extends Example & { copyOf?: string | undefined }>(examples: readonly Own[]): Own[][] {
  const groups = [...groupBy(examples, ({ copyOf, key }) => copyOf ?? key).values()];
  return groups.filter(({ length }) => length > 1).sort((a, b) => b.length - a.length);
}
