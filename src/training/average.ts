import type { Recipe } from "./recipe.js";
import { decodeShared, encodeShared } from "./transfer.js";

/** The mean of `size` replicas from `first` on, weighted by the rows that each has seen since the last sync. */
interface Branch {
  first: number;
  /** A power of two that divides `first`. The branch may reach beyond the last replica. */
  size: number;
  examples: number;
  /** As it would travel, so that a mean is rounded alike whether it travels or not. */
  bytes: Uint8Array;
}

/**
 * Averages replicas in pairs, then those means in pairs, along a fixed tree over the replicas' numbers. Float addition
 * is not associative; with the tree fixed, the bits depend neither on who adds what nor on the order of arrival.
 */
export class Averager {
  readonly #recipe: Recipe;
  /** By their first replica: the branches whose other half is still missing. */
  readonly #open = new Map<number, Branch>();

  constructor(recipe: Recipe) {
    this.#recipe = recipe;
  }

  /** The bytes that this and `addOutput` are given may be overwritten. */
  addReplica(replica: number, examples: number, bytes: Uint8Array): void {
    this.#add({ first: replica, size: 1, examples, bytes });
  }

  /** Takes one of the `outputs` of another averager. */
  addOutput(name: string, bytes: Uint8Array): void {
    const [first, size, examples] = name.split(" ").map(Number) as [number, number, number];
    if (!(first % size === 0 && examples >= 0)) throw new Error(`"${name}" is not a branch of the replicas`);
    this.#add({ first, size, examples, bytes });
  }

  /** All that has been added, in as few pieces as the tree allows. */
  get outputs(): Record<string, Uint8Array> {
    const branches = [...this.#open.values()];
    return Object.fromEntries(
      branches.map(({ first, size, examples, bytes }) => [`${first} ${size} ${examples}`, bytes]),
    );
  }

  /** Undefined until every replica has been added. */
  get average(): Float32Array | undefined {
    const root = this.#open.get(0);
    return root && root.size >= this.#recipe.schedule.spec.replicas
      ? decodeShared(this.#recipe, root.bytes)
      : undefined;
  }

  #add(branch: Branch): void {
    const { replicas } = this.#recipe.schedule.spec;
    while (branch.size < replicas) {
      const otherFirst = branch.first ^ branch.size;
      const other = this.#open.get(otherFirst);
      if (otherFirst >= replicas) branch = { ...branch, size: 2 * branch.size };
      else if (other?.size !== branch.size) break;
      else {
        this.#open.delete(otherFirst);
        branch = otherFirst < branch.first ? this.#join(other, branch) : this.#join(branch, other);
      }
    }
    this.#open.set(branch.first, branch);
  }

  #join(left: Branch, right: Branch): Branch {
    const joined = { first: left.first, size: 2 * left.size, examples: left.examples + right.examples };
    if (left.examples === 0 || right.examples === 0) return { ...joined, bytes: (left.examples ? left : right).bytes };
    const [mean, other] = [decodeShared(this.#recipe, left.bytes), decodeShared(this.#recipe, right.bytes)];
    mix(mean, left.examples / joined.examples, other, right.examples / joined.examples);
    return { ...joined, bytes: encodeShared(this.#recipe, mean) };
  }
}

function mix(values: Float32Array, share: number, others: Float32Array, otherShare: number): void {
  for (let i = 0; i < values.length; i++) values[i] = share * values[i]! + otherShare * others[i]!;
}

export function isAllFinite(values: Float32Array): boolean {
  for (let i = 0; i < values.length; i++) if (values[i]! - values[i]! !== 0) return false;
  return true;
}
