import type { Job } from "../../executor.js";
import { stringifyExact } from "../exact-json.js";
import type { RemoteWorker } from "./remote-worker.js";

const FEWEST_ATTEMPTS = 3;
/** In a large cluster, this many workers stand for all. */
const MOST_ATTEMPTS = 10;

/**
 * The workers on which each job has failed. A job with a slot is known by its content: when the retry of a failed step
 * finds no state and says so, the step comes back as a new job, and must not start a new count.
 */
export class FailureRecord {
  readonly #failures = new Map<string | Job, RemoteWorker[]>();

  add(job: Job, worker: RemoteWorker): void {
    this.#failures.set(keyOf(job), [...this.of(job), worker]);
  }

  of(job: Job): RemoteWorker[] {
    return (this.#failures.size > 0 && this.#failures.get(keyOf(job))) || [];
  }

  /** Lets go of a finished job without a slot, and so of its inputs. */
  forget(job: Job): void {
    this.#failures.delete(job);
  }

  hasFailedEverywhere(job: Job, workers: RemoteWorker[]): boolean {
    const failed = this.of(job);
    if (failed.length >= MOST_ATTEMPTS) return true;
    return failed.length >= FEWEST_ATTEMPTS && workers.every((worker) => failed.includes(worker));
  }
}

function keyOf(job: Job): string | Job {
  return job.slot === undefined ? job : stringifyExact([job.kind, job.slot, job.params]);
}
