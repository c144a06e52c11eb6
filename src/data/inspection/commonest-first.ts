import { groupBy } from "../../io/group-by.js";

/** The items in groups of one name, the largest group first. */
export function commonestFirst<Item>(items: readonly Item[], nameOf: (item: Item) => unknown): Item[][] {
  return [...groupBy(items, nameOf).values()].sort((a, b) => b.length - a.length);
}
