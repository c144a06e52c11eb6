import { createHash } from "node:crypto";

/**
 * A seeded generator (xoshiro128**). Each use names its own stream, such as `new Random(seed, "shuffle", replica, epoch)`,
 * so no draw depends on what else ran first. Stored runs depend on these sequences: do not change them.
 */
export class Random {
  readonly #state = new Int32Array(4);

  constructor(...stream: (string | number)[]) {
    const digest = createHash("sha256").update(JSON.stringify(stream)).digest();
    for (let i = 0; i < 4; i++) this.#state[i] = digest.readInt32LE(i * 4);
  }

  /** 32 random bits, as a signed integer. */
  bits(): number {
    const s = this.#state;
    const scrambled = Math.imul(s[1]!, 5);
    const result = Math.imul((scrambled << 7) | (scrambled >>> 25), 9);
    const shifted = s[1]! << 9;
    s[2]! ^= s[0]!;
    s[3]! ^= s[1]!;
    s[1]! ^= s[2]!;
    s[0]! ^= s[3]!;
    s[2]! ^= shifted;
    s[3] = (s[3]! << 11) | (s[3]! >>> 21);
    return result;
  }

  /** Uniform in [0, 1). */
  fraction(): number {
    return (this.bits() >>> 0) / 2 ** 32;
  }

  /** A whole number in [0, limit). */
  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  /** Shuffles in place and returns its argument. */
  shuffle<List extends { length: number; [index: number]: unknown }>(items: List): List {
    for (let i = items.length - 1; i > 0; i--) {
      const j = this.below(i + 1);
      const item = items[i];
      items[i] = items[j];
      items[j] = item;
    }
    return items;
  }
}
