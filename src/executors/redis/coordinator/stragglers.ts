import type { Job } from "../../executor.js";
import type { RemoteWorker } from "./remote-worker.js";

/** A worker must lag in this many periods in a row. */
const STRIKES = 3;
/** Filling a cache is excused at this rate, about that of a 100 Mbit/s network. */
const CACHE_BYTES_PER_MS = 10_000;

interface Effort {
  ms: number;
  examples: number;
}

interface History {
  /** This period's finished jobs, by kind. */
  efforts: Map<string, Effort>;
  /** Milliseconds an example in the last period that had jobs of a kind, and in the best such period. */
  paces: Map<string, { latest: number; best: number }>;
  cachedBytes: number;
  strikes: number;
}

/**
 * Finds workers that hold a run back. A job that takes long proves nothing, so a worker is compared with the others on
 * the same kind of job, or with its own past where no other has had any. Time is the coordinator's, from a job's turn
 * to its result, so a slow network counts like a slow processor.
 */
export class Stragglers {
  readonly #period: number;
  readonly #histories = new WeakMap<RemoteWorker, History>();
  #periodStart = 0;

  constructor(period: number) {
    this.#period = period;
  }

  record(worker: RemoteWorker, job: Job, ms: number): void {
    addEffort(this.#history(worker).efforts, job, ms);
  }

  /** Those of `workers` that the run is better off without. Call it often; it judges once a period. */
  review(workers: RemoteWorker[], now: number): RemoteWorker[] {
    if (now - this.#periodStart < this.#period) return [];
    this.#periodStart = now;
    const periods = workers.map((worker) => ({ worker, ...this.#endPeriod(worker, now) }));
    const leastCached = Math.min(...periods.map(({ cachedBytes }) => cachedBytes));
    const threads = workers.reduce((total, { lanes }) => total + lanes.length, 0);
    const stragglers = [];
    for (const { worker, efforts, cachedBytes } of periods) {
      const excused = (worker.lanes.length * (cachedBytes - leastCached)) / CACHE_BYTES_PER_MS;
      // Without this worker the others carry its share, so it must be well slower than that would make them.
      const tolerance = Math.max(3, (2 * threads) / (threads - worker.lanes.length));
      const lags = [...efforts].some(([kind, { ms, examples }]) => {
        const limit = tolerance * examples * this.#referencePace(kind, worker, workers);
        return ms > this.#period / 2 && ms - excused > limit;
      });
      const history = this.#history(worker);
      history.strikes = lags ? history.strikes + 1 : 0;
      if (history.strikes >= STRIKES) stragglers.push(worker);
    }
    for (const worker of stragglers) this.#histories.delete(worker);
    return stragglers.slice(0, workers.length - 1);
  }

  /** The worker's efforts in the period, with the jobs that it is still on. */
  #endPeriod(worker: RemoteWorker, now: number): Pick<History, "efforts" | "cachedBytes"> {
    const history = this.#history(worker);
    const { efforts, paces } = history;
    for (const [kind, { ms, examples }] of efforts) {
      paces.set(kind, { latest: ms / examples, best: Math.min(ms / examples, paces.get(kind)?.best ?? Infinity) });
    }
    for (const { running, busySince } of worker.lanes) {
      if (running[0]) addEffort(efforts, running[0].ticket.job, now - busySince);
    }
    const cachedBytes = Math.max(0, worker.link.cachedBytes - history.cachedBytes);
    Object.assign(history, { efforts: new Map(), cachedBytes: worker.link.cachedBytes });
    return { efforts, cachedBytes };
  }

  #referencePace(kind: string, worker: RemoteWorker, workers: RemoteWorker[]): number {
    const others = workers.flatMap((other) => (other !== worker && this.#history(other).paces.get(kind)?.latest) || []);
    if (others.length === 0) return this.#history(worker).paces.get(kind)?.best ?? Infinity;
    return others.sort((a, b) => a - b)[(others.length - 1) >> 1]!;
  }

  #history(worker: RemoteWorker): History {
    let history = this.#histories.get(worker);
    if (!history) {
      history = { efforts: new Map(), paces: new Map(), cachedBytes: 0, strikes: 0 };
      this.#histories.set(worker, history);
    }
    return history;
  }
}

function addEffort(efforts: Map<string, Effort>, { kind, examples }: Job, ms: number): void {
  const effort = efforts.get(kind) ?? { ms: 0, examples: 0 };
  efforts.set(kind, { ms: effort.ms + ms, examples: effort.examples + Math.max(1, examples) });
}
