// Which examples belong together: by content, by a column of the user's, or by their paths.
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { counted, nameSome, quoted } from "../../wording.js";

export interface Related {
  /** The content hash. */
  key: string;
  copyOf?: string | undefined;
  group?: string | undefined;
  pathGroup?: string | undefined;
}

/** The names of the user's groups that an example is in. */
export const groupsOf = ({ group, pathGroup }: Related) => [group, pathGroup].filter((name) => name !== undefined);

/**
 * A _unit_ is all the examples that a chain of equal contents, near-copies and groups links. It is never divided by a
 * split or a fold. This gives the name of each one's unit, which does not depend on the examples' order.
 */
export function unitsOf(examples: readonly Related[], isOfVersion2 = false): (example: Related) => string {
  // There, a group of the user's hid its copies.
  if (isOfVersion2) return ({ group, copyOf, key }) => (group === undefined ? (copyOf ?? key) : `group ${group}`);
  const parents = new Map<string, string>();
  const rootOf = (name: string) => {
    let root = name;
    while (parents.has(root)) root = parents.get(root)!;
    for (let next; (next = parents.get(name)) !== undefined; name = next) parents.set(name, root);
    return root;
  };
  // A unit is named after its first group, or else its first content.
  const sortKey = (name: string) => `${name.includes(" ") ? 0 : 1}${name}`;
  for (const { key, copyOf, group, pathGroup } of examples) {
    for (const name of [copyOf, group && `group ${group}`, pathGroup && `path ${pathGroup}`]) {
      const [one, other] = name ? [rootOf(key), rootOf(name)] : [key, key];
      if (one === other) continue;
      if (sortKey(one) < sortKey(other)) parents.set(other, one);
      else parents.set(one, other);
    }
  }
  return ({ key }) => rootOf(key);
}

/** What `--group-by` makes of a path: its folder, or what a pattern matches. With brackets, only what they capture. */
export function pathGrouping(groupBy: string): (path: string) => string | undefined {
  if (groupBy === "folder") return (path) => path.slice(0, Math.max(0, path.lastIndexOf("/"))) || undefined;
  const pattern = new RegExp(groupBy);
  return (path) => {
    const [whole, ...captured] = pattern.exec(path.normalize()) ?? [];
    return (captured.length > 0 ? captured.filter(Boolean).join("/") : whole) || undefined;
  };
}

export function groupedByPath<Example extends { path: string }>(
  examples: Example[],
  groupBy: string | undefined,
  monitor?: Monitor,
): (Example & Pick<Related, "pathGroup">)[] {
  if (groupBy === undefined) return examples;
  const groupOf = pathGrouping(groupBy);
  const grouped = examples.map((example) => ({ ...example, pathGroup: groupOf(example.path) }));
  const alone = grouped.flatMap(({ path, pathGroup }) => (pathGroup === undefined ? path : []));
  if (alone.length === grouped.length) {
    throw new InputError(
      `--group-by ${quoted(groupBy)} finds no group in paths such as ${nameSome(alone.slice(0, 2))}. Give "folder" for images in subfolders, or a regular expression for the part of a path that names its group.`,
    );
  }
  const message = `--group-by finds no group for ${counted(alone.length, "example")}, which may go to any split: ${nameSome(alone)}.`;
  if (alone.length > 0) monitor?.emit({ type: "notice", code: "ungrouped-examples", message });
  return grouped;
}
