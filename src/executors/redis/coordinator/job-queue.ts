import { Queue, QueueEvents, type Job } from "bullmq";
import { InputError, messageOf } from "../../../errors.js";
import { deferred, type Deferred } from "../deferred.js";
import type { Membership } from "../membership.js";
import { BAD_INPUT, KEPT_FAILURES, type Assignment } from "../protocol.js";
import { repeat } from "../timing.js";
import { Setback } from "./work.js";

export interface Queued {
  id: string;
  /** The job's return value. Rejects with a `Setback`, or with an error that ends the command. */
  outcome: Promise<unknown>;
}

/** This run's jobs in one BullMQ queue, from adding them to their outcome. */
export class JobQueue {
  static #serial = 0;
  readonly #membership: Membership;
  readonly #attempts: number;
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  readonly #life = new AbortController();
  readonly #open = new Map<string, { outcome: Deferred<unknown>; job?: Job; wasMissed?: boolean }>();

  constructor(membership: Membership, name: string, { attempts, events }: { attempts: number; events: number }) {
    const { queueOptions, timing } = membership;
    const backoff = { type: "fixed", delay: Math.ceil(timing.heartbeat / 4) };
    const defaultJobOptions = { attempts, backoff, removeOnComplete: true, removeOnFail: KEPT_FAILURES };
    this.#membership = membership;
    this.#attempts = attempts;
    this.#queue = new Queue(name, { ...queueOptions, defaultJobOptions, streams: { events: { maxLen: events } } });
    // From the stream's start, because a job may end before the first read has begun.
    this.#events = new QueueEvents(name, { ...queueOptions, lastEventId: "0", blockingTimeout: 1000 });
    // The owner of the connections deals with their errors.
    this.#queue.on("error", () => undefined);
    this.#events.on("error", () => undefined);
    // A job that was dropped unread returns nothing, and is missed like any that has vanished.
    this.#events.on("completed", ({ jobId, returnvalue }) => {
      if (returnvalue) this.#end(jobId)?.resolve(returnvalue);
    });
    this.#events.on("failed", ({ jobId, failedReason }) => this.#end(jobId)?.reject(this.#failure(failedReason)));
    this.#events.on("waiting", ({ jobId, prev }) => {
      // After its back-off, a job would wait behind the whole backlog.
      if (prev === "delayed")
        this.#open
          .get(jobId)
          ?.job?.changePriority({ lifo: true })
          .catch(() => undefined);
    });
    repeat(2 * timing.heartbeat, this.#life.signal, () => this.#findVanished().catch(() => undefined));
  }

  add(
    title: string,
    count: number,
    { assignment, isUrgent = false }: { assignment?: Assignment; isUrgent?: boolean },
  ): Queued[] {
    const run = this.#membership.self.id;
    const added = Array.from({ length: count }, () => ({
      id: `${run}-${JobQueue.#serial++}`,
      outcome: deferred<unknown>(),
    }));
    for (const { id, outcome } of added) {
      if (this.#life.signal.aborted) outcome.reject(this.#life.signal.reason);
      else this.#open.set(id, { outcome });
    }
    const jobs = added.map(({ id }) => ({
      name: title,
      data: { run, assignment },
      opts: { jobId: id, lifo: isUrgent },
    }));
    if (!this.#life.signal.aborted)
      this.#queue.addBulk(jobs).then(
        (stored) => stored.forEach((job) => Object.assign(this.#open.get(job.id!) ?? {}, { job })),
        (error) =>
          added.forEach(({ id }) =>
            this.#end(id)?.reject(this.#membership.refusal(error) ?? new Setback("cut", messageOf(error))),
          ),
      );
    return added.map(({ id, outcome }) => ({ id, outcome: outcome.promise }));
  }

  /** A job that a worker has stays in Redis, but is no longer heard. */
  async remove(id: string): Promise<void> {
    if (this.#end(id)) await this.#queue.remove(id).catch(() => undefined);
  }

  /** Rejects the unfinished jobs with `reason`, and takes them out of the queue. */
  async close(reason: unknown): Promise<void> {
    this.#life.abort(reason);
    for (const { outcome } of this.#open.values()) outcome.reject(reason);
    this.#events.close().catch(() => undefined);
    await Promise.all([...this.#open.keys()].map((id) => this.remove(id)));
    await this.#queue.close().catch(() => undefined);
  }

  #end(id: string): Deferred<unknown> | undefined {
    const open = this.#open.get(id);
    this.#open.delete(id);
    return open?.outcome;
  }

  #failure(reason: string): Error {
    if (reason.startsWith(BAD_INPUT)) return new InputError(reason.slice(BAD_INPUT.length));
    return reason.startsWith("job stalled")
      ? new Setback("cut", reason)
      : new Setback("failed", reason, this.#attempts);
  }

  /** Redis may lose a job, or its last event, in a restart or a failover. One look is not proof: an event may be on its way. */
  async #findVanished(): Promise<void> {
    // The reader of events ends at an error from the server.
    this.#events.run().catch(() => undefined);
    const stored = [...this.#open].filter(([, { job }]) => job);
    if (stored.length === 0) return;
    const present = new Set(await this.#queue.getRanges(["wait", "active", "delayed"], 0, -1));
    for (const [id, open] of stored) {
      if (open.wasMissed && !present.has(id)) this.#end(id)?.reject(new Setback("cut", "the job vanished from Redis"));
      open.wasMissed = !present.has(id);
    }
  }
}
