import { InputError } from "../../errors.js";
import { Random } from "../../random.js";
import type { Split } from "../dataset.js";
import { groupsOf, unitsOf, type Related } from "./groups.js";

type Example = Related & { label: string; split: Split };

export interface Carving<Own> {
  validation: number;
  test: number;
  seed: number;
  /** The split that an example had before, with this seed and these shares. */
  earlier?: ((example: Own) => Split | undefined) | undefined;
  /** For a run that format version 2 began. There, shares counted files and not units. */
  countsFiles?: boolean | undefined;
}

/** Training images that move together. */
interface Unit {
  name: string;
  /** How many files it has of each class, in the classes' order. */
  files: Tally;
  /** What it counts for in each class's share. */
  counts: Tally;
  /** Drawn from the seed and the content alone, so that neither order nor history decides. */
  rank: number;
  split: Split;
  /** `divided` where its examples were in different splits. */
  earlier?: Split | "divided" | undefined;
}

type Tally = [ClassPool, number][];

interface ClassPool {
  files: number;
  /** Its units, and how many of those each split has. */
  size: number;
  in: Record<Split, number>;
  /** Breaks ties between classes. */
  rank: number;
  /** Its place among the classes, by name. */
  order: number;
}

/** A unit with so large a share of its class, and so many times the files of the others, would rule a split's scores. */
const HUGE = { share: 0.2, factor: 3 };

/**
 * The split of each example. A validation or test split that the input lacks is carved from its training images,
 * class by class and unit by unit. The result never depends on their order.
 */
export function assignSplits<Own extends Example>(examples: readonly Own[], options: Carving<Own>): Split[] {
  const given = new Set(examples.map(({ split }) => split));
  // Test comes first, so that it does not change with the validation fraction.
  const wanted = (["test", "validation"] as const).filter((split) => !given.has(split) && options[split] > 0);
  if (wanted.length === 0) return examples.map(({ split }) => split);
  if (wanted.reduce((sum, split) => sum + options[split], 0) >= 1) {
    const flags = wanted.map((split) => `--${split} ${options[split]}`).join(" with ");
    throw new InputError(`${flags} leaves no images to train on. Use fractions that add up to less than 1.`);
  }

  const { unitOf, movable, pools, hasGroups } = gather(examples, options);
  const free: Unit[] = [];
  for (const unit of movable) {
    const kept = ["train" as const, ...wanted].find((split) => split === unit.earlier);
    if (kept) place(unit, kept);
    else free.push(unit);
  }
  // Version 2 let the classes take turns where only identical images moved together, each counting for its first class.
  const inTurns = options.countsFiles && !hasGroups;
  const chargesOf = ({ files, counts }: Unit): Tally => (inTurns ? [[files[0]![0], total(files)]] : counts);
  const turnOf = (unit: Unit) =>
    inTurns ? unit.files[0]![0].order : options.countsFiles ? 0 : 2 * Number(isHuge(unit)) + Number(!!unit.earlier);
  free.sort((a, b) => turnOf(a) - turnOf(b) || a.rank - b.rank || (a.name < b.name ? -1 : 1));

  for (const split of wanted) {
    const owed = quotas(pools, split, options[split]);
    const takeEach = (isWanted: (charges: Tally) => boolean, units = free) => {
      for (const unit of units) {
        const charges = chargesOf(unit);
        // Every class keeps something to train on.
        if (unit.split !== "train" || !isWanted(charges) || unit.counts.some(([pool, count]) => pool.in.train <= count))
          continue;
        place(unit, split);
        for (const [pool, count] of charges) owed.set(pool, owed.get(pool)! - count);
      }
    };
    const fits = ([pool, count]: Tally[0]) => count <= owed.get(pool)!;
    if (!inTurns) takeEach((charges) => charges.every(fits));
    // A unit of several classes is taken unless that overshoots the quotas by more than leaving it falls short.
    const gain = ([pool, count]: Tally[0]) => Math.abs(owed.get(pool)!) - Math.abs(owed.get(pool)! - count);
    const leavesEnough = (charge: Tally[0]) => options.countsFiles || fits(charge) || charge[0].in.train > 2;
    takeEach((charges) => charges.reduce((sum, charge) => sum + gain(charge), 0) >= 0 && charges.every(leavesEnough));
    if (!hasGroups) continue;
    // The rest may all overshoot, but a class that is missing is worse, and a test of one unit is better than none.
    const smallestFirst = free.toSorted((a, b) => total(a.counts) - total(b.counts));
    const isMissing = ([pool]: Tally[0]) => pool.in[split] === 0 && owed.get(pool)! > 0;
    if (!options.countsFiles) takeEach((charges) => charges.some(isMissing), smallestFirst);
    let isEmpty = split === "test";
    takeEach(() => (isEmpty &&= pools.every((pool) => pool.in.test === 0)), smallestFirst);
  }
  return examples.map((example) => (example.split === "train" ? unitOf(example).split : example.split));
}

/** Within a class, contents are held out in the order of this. */
export const splitRank = (key: string, seed: number) => new Random(seed, "split", key).fraction();

const total = (tally: Tally) => tally.reduce((sum, [, count]) => sum + count, 0);

function isHuge({ files }: Unit): boolean {
  return files.some(
    ([pool, own]) => own > HUGE.share * pool.files && own * (pool.size - 1) > HUGE.factor * (pool.files - own),
  );
}

function place(unit: Unit, split: Split): void {
  for (const [pool, count] of unit.counts) {
    pool.in.train -= count;
    pool.in[split] += count;
  }
  unit.split = split;
}

function gather<Own extends Example>(examples: readonly Own[], { seed, earlier, countsFiles }: Carving<Own>) {
  // The user's own test split must not change how the rest is grouped.
  const untested = examples.filter(({ split }) => split !== "test");
  const nameOf = unitsOf(untested, countsFiles);
  const training = untested.filter(({ split }) => split === "train");
  const labels = [...new Set(training.map(({ label }) => label))].sort();
  const pools = new Map(
    labels.map((label, order): [string, ClassPool] => [
      label,
      { files: 0, size: 0, in: { train: 0, validation: 0, test: 0 }, rank: splitRank(label, seed), order },
    ]),
  );
  const units = new Map<string, Unit>();
  for (const example of training) {
    const [name, pool, before] = [nameOf(example), pools.get(example.label)!, earlier?.(example)];
    if (!units.has(name)) units.set(name, { name, files: [], counts: [], rank: splitRank(name, seed), split: "train" });
    const unit = units.get(name)!;
    const entry = unit.files.find(([own]) => own === pool);
    if (entry) entry[1]++;
    else unit.files.push([pool, 1]);
    pool.files++;
    if (before) unit.earlier = (unit.earlier ?? before) === before ? before : "divided";
  }
  for (const unit of units.values()) {
    unit.files.sort(([a], [b]) => a.order - b.order);
    unit.counts = unit.files.map(([pool, files]) => [pool, countsFiles ? files : 1]);
    for (const [pool, count] of unit.counts) pool.in.train = pool.size += count;
  }

  // What the user's own splits hold too stays in training. A near-copy in the test split is only reported.
  const marksOf = (example: Own) =>
    countsFiles
      ? [nameOf({ ...example, copyOf: undefined })]
      : [example.key, ...groupsOf(example).map((name) => `group ${name}`)];
  const tested = new Set(examples.filter(({ split }) => split === "test").flatMap(marksOf));
  const isBound = (example: Own) =>
    example.split === "validation" ||
    (tested.size > 0 && (countsFiles ? [nameOf(example)] : marksOf(example)).some((mark) => tested.has(mark)));
  const bound = new Set(untested.filter(isBound).map(nameOf));
  return {
    unitOf: (example: Own) => units.get(nameOf(example))!,
    movable: [...units.values()].filter(({ name }) => !bound.has(name)),
    pools: [...pools.values()],
    hasGroups: untested.some((example) => nameOf(example) !== example.key),
  };
}

/**
 * How many more units each class owes the split. They are shared by largest remainder, since rounding each alone would
 * give small classes nothing. A class of few, large units owes one all the same.
 */
function quotas(pools: ClassPool[], split: Split, fraction: number): Map<ClassPool, number> {
  const mostOf = (pool: ClassPool) => pool.in.train + pool.in[split] - 1;
  const leastOf = ({ size, files }: ClassPool) => Math.floor(size * fraction) || Number(files * fraction >= 1);
  const shares = new Map(pools.map((pool) => [pool, Math.min(leastOf(pool), mostOf(pool))]));
  let spare = Math.max(1, Math.round(pools.reduce((sum, { size }) => sum + size, 0) * fraction));
  for (const share of shares.values()) spare -= share;
  const remainder = (pool: ClassPool) => pool.size * fraction - shares.get(pool)!;
  for (const pool of pools.toSorted((a, b) => remainder(b) - remainder(a) || a.rank - b.rank)) {
    if (spare <= 0 || shares.get(pool)! >= mostOf(pool)) continue;
    shares.set(pool, shares.get(pool)! + 1);
    spare--;
  }
  return new Map(pools.map((pool) => [pool, shares.get(pool)! - pool.in[split]]));
}
