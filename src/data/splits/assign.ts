import { InputError } from "../../errors.js";
import { Random } from "../../random.js";
import type { Split } from "../dataset.js";

interface Example {
  /** The content hash. */
  key: string;
  label: string;
  split: Split;
}

/** The training images that have one content. They move together. */
interface Group {
  key: string;
  labels: string[];
  /** Drawn from the seed and the content alone, so adding images to a data set moves few of the others. */
  rank: number;
  split: Split;
}

interface ClassPool {
  size: number;
  /** Images still in training. */
  left: number;
  /** Breaks ties between classes. */
  rank: number;
  groups: Group[];
}

/**
 * The split of each example. A validation or test split that the input lacks is carved from its training images,
 * class by class. The result depends on contents, labels and the seed, never on order.
 */
export function assignSplits(
  examples: readonly Example[],
  options: { validation: number; test: number; seed: number },
): Split[] {
  const given = new Set(examples.map(({ split }) => split));
  // Test comes first, so that it does not change with the validation fraction.
  const wanted = (["test", "validation"] as const).filter((split) => !given.has(split) && options[split] > 0);
  if (wanted.length === 0) return examples.map(({ split }) => split);
  if (wanted.reduce((sum, split) => sum + options[split], 0) >= 1) {
    const flags = wanted.map((split) => `--${split} ${options[split]}`).join(" with ");
    throw new InputError(`${flags} leaves no images to train on. Use fractions that add up to less than 1.`);
  }

  const { groups, pools } = gather(examples, options.seed);
  for (const split of wanted) {
    for (const [pool, quota] of quotas([...pools.values()], options[split])) carve(pool, quota, split, pools);
  }
  return examples.map(({ key, split }) => (split === "train" ? groups.get(key)!.split : split));
}

function gather(examples: readonly Example[], seed: number) {
  const groups = new Map<string, Group>();
  const pools = new Map<string, ClassPool>();
  const heldOut = new Set<string>();
  const rankOf = (name: string) => new Random(seed, "split", name).fraction();
  for (const { key, label, split } of examples) {
    if (split !== "train") {
      heldOut.add(key);
      continue;
    }
    const group = groups.get(key);
    if (group) group.labels.push(label);
    else groups.set(key, { key, labels: [label], rank: rankOf(key), split });
    if (!pools.has(label)) pools.set(label, { size: 0, left: 0, rank: rankOf(label), groups: [] });
    const pool = pools.get(label)!;
    pool.left = ++pool.size;
  }
  for (const group of groups.values()) {
    if (!heldOut.has(group.key)) pools.get(group.labels.sort()[0]!)!.groups.push(group);
  }
  for (const pool of pools.values()) pool.groups.sort((a, b) => a.rank - b.rank || (a.key < b.key ? -1 : 1));
  return { groups, pools: new Map([...pools].sort(([a], [b]) => (a < b ? -1 : 1))) };
}

/** Shares the split among the classes by largest remainder: rounding each alone would give small classes nothing. */
function quotas(pools: ClassPool[], fraction: number): Map<ClassPool, number> {
  const shares = new Map(pools.map((pool) => [pool, Math.min(Math.floor(pool.size * fraction), pool.left - 1)]));
  let spare = Math.max(1, Math.round(pools.reduce((sum, { size }) => sum + size, 0) * fraction));
  for (const share of shares.values()) spare -= share;
  const remainder = (pool: ClassPool) => pool.size * fraction - shares.get(pool)!;
  for (const pool of pools.toSorted((a, b) => remainder(b) - remainder(a) || a.rank - b.rank)) {
    const share = shares.get(pool)!;
    if (spare > 0 && share + 1 < pool.left) {
      shares.set(pool, share + 1);
      spare--;
    }
  }
  return shares;
}

function carve(pool: ClassPool, quota: number, split: Split, pools: Map<string, ClassPool>): void {
  for (const group of pool.groups) {
    if (quota <= 0) return;
    // A group of copies is taken unless that overshoots the quota by more than leaving it falls short.
    if (group.split !== "train" || group.labels.length > 2 * quota) continue;
    const owners = group.labels.map((label) => pools.get(label)!);
    for (const owner of owners) owner.left--;
    if (owners.every((owner) => owner.left > 0)) {
      group.split = split;
      quota -= owners.length;
    } else {
      for (const owner of owners) owner.left++;
    }
  }
}
