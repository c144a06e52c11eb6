import { Semaphore } from "../../io/semaphore.js";
import { UnreadableImageError } from "../images/unreadable-image.js";
import { ImageReader } from "../layouts/image-reader.js";
import type { StoredExample } from "../store/manifest.js";
import type { Store } from "../store/store.js";
import { copiesByName, isFromRoboflow } from "./copy-groups.js";
import { type Detail, detailOf } from "./likeness.js";
import { type Comparer, linkCopies } from "./link-copies.js";

const CACHED_DETAILS = 4096;
const READ_AT_ONCE = 32;

/** Gives `copyOf` to a store's near-copies. `sketchesOf` may learn from the first `members` of its rows alone. */
export async function groupCopies(
  { examples, contents: { root }, manifest }: Store,
  sketchesOf: (rows: number[], members: number) => Int8Array | undefined,
  comparer: Comparer,
  signal?: AbortSignal,
): Promise<void> {
  // The user's own test split must not change how the rest is grouped, or it would change what is trained on.
  const trained = examples.filter(({ split }) => split !== "test");
  const members = distinctOf(trained);
  const memberKeys = new Set(members.map(({ key }) => key));
  const guests = examples.filter(({ key }) => !memberKeys.has(key));
  const distinct = [...members, ...distinctOf(guests)];
  const rows = distinct.map(({ row }) => row);
  if (members.length === 0) return;
  const sketches = sketchesOf(rows, members.length);

  const placeOf = new Map(distinct.map(({ key }, place) => [key, place]));
  const inOrder = (groups: StoredExample[][]) =>
    groups
      .map((group) => [...new Set(group.map(({ key }) => placeOf.get(key)!))].sort((a, b) => a - b))
      .sort((a, b) => a[0]! - b[0]! || a.length - b.length);
  const classes = new Map(trained.map(({ label }) => [label, [] as StoredExample[]]));
  for (const example of [...trained, ...guests]) classes.get(example.label)?.push(example);
  const named = inOrder(copiesByName(trained));
  const visits = guests.length > 0 ? inOrder(copiesByName([...trained, ...guests])) : [];
  const isCertain = (place: number) => isFromRoboflow(distinct[place]!);

  const reader = root === null ? undefined : new ImageReader(root);
  const details = new Map<number, Promise<Detail | undefined>>();
  const read = async (place: number) => {
    try {
      return await detailOf(await reader!.read(distinct[place]!.path), manifest.whiteLevel);
    } catch (error) {
      if (error instanceof UnreadableImageError) return undefined;
      throw error;
    }
  };
  const reading = new Semaphore(READ_AT_ONCE);
  const cached = (place: number) => {
    if (details.size > CACHED_DETAILS) details.delete(details.keys().next().value!);
    if (!details.has(place))
      details.set(
        place,
        reading.use(() => read(place)),
      );
    return details.get(place)!;
  };
  const byLabel = [...classes.keys()].sort().map((label) => classes.get(label)!);
  const originals = await linkCopies(
    {
      sketches,
      members: members.length,
      classes: inOrder(byLabel),
      named,
      visits,
      isCertain,
      detailOf: reader && cached,
    },
    comparer,
    signal,
  ).finally(() => Promise.allSettled(details.values()).then(() => reader?.close()));
  for (const example of examples) {
    const original = originals.get(placeOf.get(example.key)!);
    if (original !== undefined) example.copyOf = members[original]!.key;
  }
}

/** In the order of their contents, so that neither names nor the store's history can change the groups. */
function distinctOf(examples: StoredExample[]): StoredExample[] {
  return [...new Map(examples.map((example) => [example.key, example])).values()].sort((a, b) =>
    a.key < b.key ? -1 : 1,
  );
}
