import type { Job } from "../../executor.js";
import type { Lane } from "./remote-worker.js";

/** Remembers which lane each slot lives on. */
export class Placement {
  readonly #homes = new Map<number, Lane>();

  /**
   * The lane, among `lanes`, for a job with a slot. The slot stays where it is while that lane is among them, unless
   * another has at least two slots fewer and moving costs nothing.
   */
  place({ slot, continues }: Job, lanes: Set<Lane>): Lane {
    const home = this.#homes.get(slot!);
    const holdsSlot = ({ job }: { job: Job }) => job.slot === slot;
    const canStay = home !== undefined && lanes.has(home);
    if (canStay && continues) return home;
    const emptiest = leastLoaded(lanes, ({ slots }) => slots)!;
    if (canStay) {
      if (home.slots - emptiest.slots < 2) return home;
      if (home.queue.some(holdsSlot) || home.running.some(({ ticket }) => holdsSlot(ticket))) return home;
    }
    if (home) home.slots--;
    emptiest.slots++;
    this.#homes.set(slot!, emptiest);
    return emptiest;
  }
}

/** Ties go to the thread that other runs use least, and then to one thread of each worker before the second of any. */
export function leastLoaded(lanes: Iterable<Lane>, load: (lane: Lane) => number): Lane | undefined {
  const inHand = ({ worker, thread }: Lane) => worker.presence.load[thread] ?? 0;
  let best: Lane | undefined;
  for (const lane of lanes) {
    if (!best || (load(lane) - load(best) || inHand(lane) - inHand(best) || lane.thread - best.thread) < 0) best = lane;
  }
  return best;
}
