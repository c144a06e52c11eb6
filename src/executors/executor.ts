import type { Monitor } from "../events.js";
import type { Blob } from "./blob.js";

/** One call of a handler on a worker's thread. */
export interface ThreadJob {
  /** Names a handler that is built into the worker. */
  kind: string;
  /** Small JSON data, which the handler validates. */
  params: unknown;
  inputs: Record<string, Blob>;
}

/** One version of an object in a bucket, which becomes the input of that name where the worker may and can fetch it. */
export interface Fetch {
  name: string;
  path: string;
  etag: string;
}

/** Work that any thread can do. */
export interface Job extends ThreadJob {
  /** What an operator reads in a queue. */
  title: string;
  /** Images or rows in the job, for the workers' throughput figures. */
  examples: number;
  fetches?: Fetch[] | undefined;
}

/** Work for numbered slots. A slot stays on one thread while that lives, so it finds what its earlier jobs left there. */
export interface SlotJob {
  title: string;
  /** Slots are numbered from 0 up to this. */
  slotCount: number;
  /** Those that have work now, in rising order. */
  slots: number[];
  /** The slots continue from their threads' memory, so moving one now is costly (though still correct). */
  continues: boolean;
  /** The part of the thread that has these slots. An input's name means the same blob in every part. */
  partFor(slots: number[]): Omit<Job, "title">;
  /** Makes fewer outputs of those of one machine's parts, which are its inputs, before they travel. */
  merge: Omit<ThreadJob, "inputs"> | undefined;
}

export interface JobOutput {
  /** Small JSON data. */
  value: unknown;
  /** Each must own its whole buffer, which is handed over and not copied. */
  outputs: Record<string, Uint8Array>;
}

export interface JobResult extends JobOutput {
  /** Time in the handler. */
  computeSeconds: number;
  /** Time spent moving the job's inputs and outputs, without time in a queue. */
  transferSeconds: number;
}

/** What some parts of a slot job gave. Their times are summed. */
export type PartsResult = Omit<JobResult, "value"> & { values: unknown[] };

/** Runs the jobs of one command somewhere. A job may run more than once, but it has one result. */
export interface Executor {
  /** Rejects when the job fails on every worker that tries it, or with the reason of the command's abort signal. */
  run(job: Job): Promise<JobResult>;
  /** Gives `take` the results as they arrive, each slot's once. Rejects as `run` does. */
  runSlots(job: SlotJob, take: (result: PartsResult) => void): Promise<void>;
  /** Says about how many more jobs with this title are to come, so that a queue can show its backlog. */
  expect?(title: string, count: number): void;
  /** Whether some worker would fetch this object for itself. */
  mayFetch?(path: string): boolean;
  /** Threads that can take a job now; 0 while no worker is connected. */
  readonly threads: number;
  /** Only a cluster has this. It resolves with `threads` once there are some. */
  connectedThreads?(): Promise<number>;
  /** Blob bytes that have moved to and from workers. */
  readonly bytesExchanged: number;
  /** Rejects unfinished jobs, and frees all that the command holds on workers and servers. */
  close(): Promise<void>;
}

/** Where a command's work is done, and who hears of it. */
export interface Context {
  executor: Executor;
  monitor: Monitor;
}
