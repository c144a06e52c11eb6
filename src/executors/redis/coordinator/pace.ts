import type { Work } from "./work.js";

const kindOf = ({ parts }: Work) => parts[0]!.kind;
const examplesOf = ({ parts }: Work) => Math.max(1, ...parts.map(({ examples }) => examples));

/**
 * Tells whether a worker holds its run back. A job that takes long proves nothing, so it is compared with the others'
 * last jobs of its kind. Time is the coordinator's, so a slow network counts like a slow processor.
 */
export class Pace {
  readonly #running = new Map<Work, { since: number; isLate: boolean }>();
  /** By kind of job: the milliseconds that an example last took, and those that others have waited since one was on time. */
  readonly #kinds = new Map<string, { msPerExample?: number; delay: number }>();

  begin(work: Work): void {
    this.#running.set(work, { since: performance.now(), isLate: false });
    if (!this.#kinds.has(kindOf(work))) this.#kinds.set(kindOf(work), { delay: 0 });
  }

  finish(work: Work): void {
    const [{ since, isLate }, kind] = [this.#running.get(work)!, this.#kinds.get(kindOf(work))!];
    kind.msPerExample = Math.max(1, performance.now() - since) / examplesOf(work);
    if (!isLate) kind.delay = 0;
  }

  drop(work: Work): void {
    this.#running.delete(work);
  }

  /** Call while another worker is idle, with the `ms` since the last call. Gives the delay that it has caused. */
  charge(ms: number, others: Pace[], tolerance: number): number {
    const late = new Map<string, number>();
    for (const [work, running] of this.#running) {
      const kind = kindOf(work);
      const paces = others.flatMap((other) => other.#kinds.get(kind)?.msPerExample ?? []).sort((a, b) => a - b);
      const usual = paces[(paces.length - 1) >> 1] ?? this.#kinds.get(kind)!.msPerExample ?? Infinity;
      running.isLate = performance.now() - running.since > tolerance * usual * examplesOf(work);
      // Work that is late on one worker after another is just long.
      if (running.isLate) late.set(kind, ms / 4 ** work.setbacks.count("benched"));
    }
    return Math.max(0, ...[...late].map(([kind, delay]) => (this.#kinds.get(kind)!.delay += delay)));
  }

  forgive(): void {
    for (const kind of this.#kinds.values()) kind.delay = 0;
  }
}
