// Features and names propose which rows are copies, and the pictures themselves confirm it.
import { NEIGHBOURS, type Neighbours } from "../../engine/neighbours/sketches.js";
import { DisjointSets } from "./copy-groups.js";
import { type Detail, plainLikeness } from "./likeness.js";

/** Shares of a row's yardstick, its distance to a far neighbour. Between `sure` and `possible`, the pictures decide. */
const CLOSE = { sure: 0.15, withoutPictures: 0.4, possible: 0.5, named: 0.4 };
// So few neighbours make a poor yardstick, so features alone must set copies apart from the very next one.
const SMALL_CLASS = { below: 26, gap: 5 };
/** The least likeness of copies, and the most that they may fall short of 1, as a share of what a control does. */
const ALIKE = { moved: { least: 0.75, shortfall: 0.5 }, turned: { least: 0.6, shortfall: 0.6 } };
const NAMED_TRIES = 3;
/**
 * Heavy crops and mosaics are beyond any comparison. So names alone join a family that is as small as one photo's copies
 * would be, once the pictures have confirmed a share of such families.
 */
const FAMILY = { most: 10, shareOfClass: 0.2, confirmed: 0.25 };
const CROWD = { probes: 8, sample: 64, rank: 12, close: 0.25, likeness: 0.98, others: 5, share: 0.2 };

export type Pair = [one: Detail, other: Detail, search: keyof typeof ALIKE];

/** The two kinds of work that take time. How they are shared out changes no result. */
export interface Comparer {
  neighbours(sketches: Int8Array, members: number): Promise<Neighbours>;
  likenesses(pairs: Pair[]): Promise<number[]>;
  /** The pairs that keep all workers busy. */
  readonly atOnce: number;
}

export interface Rows {
  /** Undefined where the features are too few to compare. */
  sketches: Int8Array | undefined;
  /** The first so many rows are grouped. The others are guests, which have no effect on that. */
  members: number;
  /** The rows of each class, in order. */
  classes: number[][];
  /** Rows whose names say that they were made from one photo, in order. */
  named: number[][];
  /** The same with the guests among them. Only the guests are linked by these. */
  visits: number[][];
  /** Whether a row has the name of a copy that no picture need confirm. */
  isCertain: (row: number) => boolean;
  /** Absent where rows have no pictures, and undefined for one that cannot be read. */
  detailOf?: ((row: number) => Promise<Detail | undefined>) | undefined;
}

/** `other` is a member. `control` is an image like `row` that is no copy of it, and so shows what similarity is usual. */
interface Link {
  row: number;
  other: number;
  ratio: number;
  control: number;
  search: keyof typeof ALIKE;
  isSure: boolean;
}

/** For each row that is a near-copy, the lowest member of its group. */
export async function linkCopies(rows: Rows, comparer: Comparer, signal?: AbortSignal): Promise<Map<number, number>> {
  const { members, sketches } = rows;
  const [sets, originals] = [new DisjointSets(members), new Map<number, number>()];
  if (sketches) await linkByContent(rows, comparer, sets, originals, signal);
  const classSizes = new Map(
    rows.classes.flatMap((own) => {
      const mates = own.filter((row) => row < members);
      return mates.map((row) => [row, mates.length] as const);
    }),
  );
  const isSmall = (family: number[]) =>
    family.length <= Math.min(FAMILY.most, FAMILY.shareOfClass * (classSizes.get(family[0]!) ?? 0));
  const small = rows.named.filter(isSmall);
  const confirmed = small.filter((family) => new Set(family.map((row) => sets.lowestOf(row))).size < family.length);
  const areTrusted = !sketches || confirmed.length >= Math.max(1, FAMILY.confirmed * small.length);
  for (const family of [...rows.named, ...rows.visits]) {
    const [first = 0] = family;
    const isJoined = (areTrusted && isSmall(family)) || (family.length <= FAMILY.most && family.every(rows.isCertain));
    for (const row of isJoined && first < members ? family : []) {
      if (row < members) sets.join(row, first);
      else if (!originals.has(row)) originals.set(row, first);
    }
  }
  for (let row = 0; row < members; row++) if (sets.sizeOf(row) > 1) originals.set(row, row);
  return new Map([...originals].map(([row, member]) => [row, sets.lowestOf(member)]));
}

/** Joins members in `sets`, and gives guests their member in `originals`. */
async function linkByContent(
  rows: Rows,
  comparer: Comparer,
  sets: DisjointSets,
  originals: Map<number, number>,
  signal?: AbortSignal,
) {
  const { members, detailOf } = rows;
  const nearest = await comparer.neighbours(rows.sketches!, members);
  const isSettled = ({ row, other }: Link) => (row < members ? !sets.mayJoin(row, other) : originals.has(row));
  for (const own of detailOf ? rows.classes : []) {
    for (const [probe, ...crowd] of await crowdsIn(own, rows, nearest, signal)) {
      for (const row of crowd) {
        if (row < members) sets.join(row, probe!, Infinity);
        else originals.set(row, probe!);
      }
    }
  }
  const links = proposedLinks(rows, nearest);
  for (let at = 0; at < links.length;) {
    signal?.throwIfAborted();
    const some: Link[] = [];
    for (let open = comparer.atOnce; open > 0 && at < links.length; at++) {
      if (isSettled(links[at]!)) continue;
      some.push(links[at]!);
      if (!links[at]!.isSure) open--;
    }
    const confirmed = await confirmedAmong(
      some.filter(({ isSure }) => !isSure),
      detailOf!,
      comparer,
    );
    for (const { row, other } of some.filter((link) => link.isSure || confirmed.has(link))) {
      if (row < members) sets.join(row, other);
      else if (!originals.has(row)) originals.set(row, other);
    }
  }
}

async function confirmedAmong(links: Link[], detailOf: NonNullable<Rows["detailOf"]>, comparer: Comparer) {
  const likenessTo = async (some: Link[], partner: "other" | "control") => {
    const found = new Map<Link, number>();
    const open = new Map<Link, Pair>();
    const prepare = async (link: Link) => {
      const [own, other] = await Promise.all([link.row, link[partner]].map(detailOf));
      if (!own || !other) return;
      const unmoved = partner === "other" ? plainLikeness(own, other) : 0;
      if (unmoved >= CROWD.likeness) found.set(link, unmoved);
      else open.set(link, [own, other, link.search]);
    };
    await Promise.all(some.map(prepare));
    const scores = await comparer.likenesses([...open.values()]);
    [...open.keys()].forEach((link, at) => found.set(link, scores[at]!));
    return found;
  };
  const alike = await likenessTo(links, "other");
  const likely = links.filter((link) => alike.get(link)! >= ALIKE[link.search].least);
  // From a fixed camera, all pictures are alike.
  const usual = await likenessTo(likely, "control");
  const standsOut = (link: Link) => 1 - alike.get(link)! < ALIKE[link.search].shortfall * (1 - usual.get(link)!);
  return new Set(likely.filter((link) => !usual.has(link) || standsOut(link)));
}

/** The closest first. */
function proposedLinks({ members, classes, named, visits, detailOf }: Rows, nearest: Neighbours): Link[] {
  const classOf = new Array<number[]>(nearest.count).fill([]);
  for (const own of classes) {
    const mates = own.filter((row) => row < members);
    for (const row of own) if (mates.length > classOf[row]!.length) classOf[row] = mates;
  }
  // Only half a class counts as neighbours, or a small class would pass for copies.
  const usable = classOf.map(({ length }) => Math.min(length >> 1, members - 1));
  const farRank = (row: number) => Math.max(0, Math.min(NEIGHBOURS, Math.max(2, usable[row]!), members - 1) - 1);
  const reaches = Float64Array.from(usable, (count, row) => reachOf(nearest, row, count));
  const linkOf = (row: number, other: number, distance: number, bar: number): Link => {
    // A member that has no copy among the members may have no reach of its own.
    const reach = Math.min(reaches[row]!, reaches[other]! || (row < members ? 0 : Infinity));
    const yardstick = Math.min(nearest.distance(row, farRank(row)), nearest.distance(other, farRank(other)));
    // Imported rows may be sparse, and then their sketches can be equal by chance.
    const isSure = (distance === 0 && detailOf !== undefined) || distance < (reach * bar) / CLOSE.withoutPictures;
    const ratio = distance / (yardstick || 1);
    return { row, other, ratio, isSure, control: nearest.row(row, farRank(row)), search: "moved" };
  };

  const [links, proposed] = [[] as Link[], new Set<number>()];
  for (let row = 0; row < nearest.count; row++) {
    for (let rank = 0; rank < NEIGHBOURS && nearest.row(row, rank) >= 0; rank++) {
      const [other, distance] = [nearest.row(row, rank), nearest.distance(row, rank)];
      if (distance > 0 && distance >= CLOSE.possible * nearest.distance(row, NEIGHBOURS - 1)) break;
      const link = linkOf(row, other, distance, detailOf ? CLOSE.sure : CLOSE.withoutPictures);
      const isRepeated = other < row && row < members && proposed.has(other * nearest.count + row);
      if (isRepeated || !(link.isSure || (detailOf && link.ratio < CLOSE.possible))) continue;
      links.push(link);
      proposed.add(row * nearest.count + other);
    }
  }
  for (const [at, group] of [...named, ...visits].entries()) {
    for (const row of group.filter((one) => at < named.length || one >= members)) {
      const isStranger = (other: number) => other !== row && classOf[other] === classOf[row] && !group.includes(other);
      const neighbours = Array.from({ length: NEIGHBOURS }, (_, rank) => nearest.row(row, rank));
      const control = neighbours.findLast(isStranger) ?? classOf[row]!.find(isStranger);
      const tries = group
        .filter((other) => other !== row && other < members)
        .map((other) => linkOf(row, other, nearest.between(row, other), CLOSE.named))
        .sort((a, b) => a.ratio - b.ratio)
        .slice(0, NAMED_TRIES);
      for (const link of tries)
        if (link.isSure || detailOf) links.push({ ...link, control: control ?? link.control, search: "turned" });
    }
  }
  return links.sort((a, b) => a.ratio - b.ratio);
}

/** The distance within which features alone would make a row's neighbours its copies. */
function reachOf(nearest: Neighbours, row: number, usable: number): number {
  if (usable >= SMALL_CLASS.below / 2)
    return CLOSE.withoutPictures * nearest.distance(row, Math.min(NEIGHBOURS, usable) - 1);
  for (let rank = usable - 1; rank > 0; rank--) {
    const reach = nearest.distance(row, rank) / SMALL_CLASS.gap;
    if (nearest.distance(row, rank - 1) < reach) return reach;
  }
  return 0;
}

/**
 * Copies of one photo that are too many to stand out from their neighbours, each crowd with its probe first. All must
 * match the probe itself almost exactly, so nothing can chain.
 */
async function crowdsIn(own: number[], { members, detailOf }: Rows, nearest: Neighbours, signal?: AbortSignal) {
  const sample = own.filter((row) => row < members).slice(0, CROWD.sample);
  const crowds: number[][] = [];
  // A crowd that is much of the data lies at the features' mean, where their angles say nothing.
  const mayBeTheMean =
    sample.length === CROWD.sample && own.filter((row) => row < members).length > CROWD.share * members;
  for (const probe of sample.length < SMALL_CLASS.below ? [] : sample.slice(0, CROWD.probes)) {
    const far = Int32Array.from(sample, (row) => nearest.between(probe, row)).sort()[sample.length - CROWD.others]!;
    const isClose = mayBeTheMean || nearest.distance(probe, CROWD.rank) < CROWD.close * far;
    if (!isClose || crowds.some((rows) => rows.includes(probe))) continue;
    const matches = async (row: number) => {
      signal?.throwIfAborted();
      const distance = nearest.between(probe, row);
      if (distance === 0 || (distance >= far && !mayBeTheMean)) return distance === 0;
      // Decoding a whole class again is dear, so where even the nearest rows are equal, only equal rows count.
      if (nearest.distance(probe, CROWD.rank) === 0) return false;
      const [detail, other] = await Promise.all([probe, row].map(detailOf!));
      return detail && other && plainLikeness(detail, other) >= CROWD.likeness;
    };
    if (!(await matches(nearest.row(probe, CROWD.rank)))) continue;
    const crowd = [probe];
    for (const row of own) if (row !== probe && (await matches(row))) crowd.push(row);
    // Where a whole class looks the same, that is its camera.
    if (own.filter((row) => row < members).length - crowd.filter((row) => row < members).length < CROWD.others) break;
    crowds.push(crowd);
  }
  return crowds;
}
