import type { Job, JobResult } from "../../executor.js";
import type { Deferred } from "../deferred.js";
import type { WorkerPresence } from "../protocol.js";
import type { WorkerLink } from "./worker-link.js";

/** A job from submission to its one result. */
export interface Ticket {
  job: Job;
  result: Deferred<JobResult>;
  isSettled: boolean;
  /** The attempt that is counted on. Earlier ones, left running on slow workers, may still win. */
  attempt?: Attempt | undefined;
  /** Attempts that ended with their link. */
  losses: number;
}

export interface Attempt {
  ticket: Ticket;
  lane: Lane;
}

/** One thread of a worker, as this run uses it. */
export interface Lane {
  worker: RemoteWorker;
  thread: number;
  /** How many slots live here. */
  slots: number;
  /** Jobs of those slots that have not been sent yet. */
  queue: Ticket[];
  /** In the order sent. */
  running: Attempt[];
  /** When the first of `running` got its turn, on the coordinator's clock. */
  busySince: number;
}

/** What a run knows about a worker. */
export class RemoteWorker {
  readonly lanes: Lane[];
  readonly totals = { jobs: 0, examples: 0, busySeconds: 0 };
  presence: WorkerPresence;
  link: WorkerLink;
  isDraining = false;
  /** A benched worker was slow or failed a job. It gets work only where no other can take it. */
  benchedUntil: number | undefined;
  timesBenched = 0;

  constructor(presence: WorkerPresence, link: WorkerLink) {
    this.presence = presence;
    this.link = link;
    this.lanes = presence.load.map((_, thread) => {
      return { worker: this, thread, slots: 0, queue: [], running: [], busySince: 0 };
    });
  }

  get name(): string {
    return this.presence.name;
  }
}
