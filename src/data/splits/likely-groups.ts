// Subfolders and unused columns may be groups, such as clips or patients, that the user has not named.
import { quoted } from "../../wording.js";
import type { Split } from "../dataset.js";
import type { StoredExample } from "../store/manifest.js";
import { pathGrouping } from "./groups.js";

export interface LikelyGroups {
  /** What the examples share, and the flag that keeps them together. */
  shared: string;
  flag: string;
  groupOf(this: void, example: StoredExample): string | undefined;
  /** Whether most examples are near-copies of others in the same group, as a clip's frames are. */
  holdsCopies: boolean;
}

const LEAST_GROUPS = 4;
const LEAST_SHARE_CROSSING = 0.2;
const MOST_FOLDER_LEVELS = 3;

/** Those that the splits divide, and that are more than another name for the classes. */
export function likelyGroups({ train, validation, test }: Record<Split, StoredExample[]>): LikelyGroups[] {
  const heldOut = test.length > 0 ? test : validation;
  const all = [...train, ...validation, ...test];
  const columns = [...new Set(train.flatMap(({ others = {} }) => Object.keys(others)))].map((name) => ({
    shared: `their ${quoted(name)}`,
    flag: `--group-column ${/^\w+$/.test(name) ? name : quoted(name)}`,
    groupOf: ({ others }: StoredExample) => others?.[name],
  }));
  const depth = train.reduce((most, { path }) => Math.max(most, path.split("/").length - 1), 0);
  const folders = Array.from({ length: Math.min(depth, MOST_FOLDER_LEVELS) }, (_, up) => {
    const groupBy = up === 0 ? "folder" : `^(?:[^/]+/){${depth - up}}`;
    const groupOf = pathGrouping(groupBy);
    return {
      shared: "a folder",
      flag: `--group-by ${up === 0 ? groupBy : quoted(groupBy)}`,
      groupOf: ({ path }: StoredExample) => groupOf(path),
    };
  });
  // The widest folders come first, since keeping those together keeps the others so.
  return [...columns, ...folders.reverse()].flatMap((candidate) => {
    const { groupOf } = candidate;
    const [groups, firstOfClass, divided] = [new Set<string>(), new Map<string, string>(), new Set<string>()];
    for (const example of all) {
      const group = groupOf(example);
      if (group === undefined) continue;
      groups.add(group);
      if (!firstOfClass.has(example.label)) firstOfClass.set(example.label, group);
      else if (firstOfClass.get(example.label) !== group) divided.add(example.label);
    }
    const trained = new Set(train.flatMap((example) => groupOf(example) ?? []));
    const crossing = heldOut.filter((example) => divided.has(example.label) && trained.has(groupOf(example)!));
    const groupOfKey = new Map(all.map((example) => [example.key, groupOf(example)]));
    const copies = all.filter(({ key, copyOf = key }) => copyOf !== key);
    const together = copies.filter((example) => groupOfKey.get(example.copyOf!) === groupOf(example));
    const holdsCopies = together.length > Math.max(all.length / 2, 0.9 * copies.length);
    const isLikely =
      groups.size >= LEAST_GROUPS && crossing.length > (holdsCopies ? 0 : LEAST_SHARE_CROSSING * heldOut.length);
    return isLikely ? { ...candidate, holdsCopies } : [];
  });
}
