import type { Job, JobResult } from "../../executor.js";
import { deferred, type Deferred } from "../deferred.js";
import { SHARED_QUEUE } from "../keys.js";
import type { Membership } from "../membership.js";
import type { Claim, ClaimAnswer } from "../protocol.js";
import { bestEffort } from "../timing.js";
import { JobQueue, type Queued } from "./job-queue.js";
import type { Outbox } from "./outbox.js";
import type { RemoteWorker } from "./remote-worker.js";
import type { Roster } from "./roster.js";
import { MOST_FAILURES, Setback, Setbacks, type Work } from "./work.js";

/** The most jobs that stand for work whose inputs have not been read yet. */
const MOST_BACKLOG = 4096;

type Pending = Work & { result: Deferred<JobResult> };

/** The work with one title. */
interface Line {
  ready: Pending[];
  /** How much more is to come. */
  expected: number;
  /** Its queued jobs that have no work yet, oldest first. */
  blank: Set<Ticket>;
}

interface Ticket extends Queued {
  line: Line;
  work?: Pending | undefined;
  attempt?: { worker: RemoteWorker; claim: Claim; isLastTry: boolean; ended: Promise<void> } | undefined;
}

/**
 * The jobs that any worker can do. Each is queued as a blank ticket, and is given its work when a worker claims it. So the
 * queue can show a whole backlog while few inputs are in memory, and a worker can be given work whose rows it holds.
 */
export class SharedJobs {
  readonly #roster: Roster;
  readonly #outbox: Outbox;
  readonly #queue: JobQueue;
  readonly #claimWait: number;
  readonly #lines = new Map<string, Line>();
  readonly #tickets = new Map<string, Ticket>();
  #nextChange = deferred();
  #isUpkeepDue = false;
  #isClosed = false;

  constructor(membership: Membership, roster: Roster, outbox: Outbox) {
    this.#roster = roster.on("change", () => this.#changed()).on("deserted", () => this.#queueAnew());
    this.#outbox = outbox;
    this.#queue = new JobQueue(membership, SHARED_QUEUE, { attempts: MOST_FAILURES, events: 10_000 });
    this.#claimWait = membership.timing.heartbeat;
  }

  /** Jobs that no worker has yet. */
  get waiting(): number {
    return [...this.#lines.values()].reduce((sum, { ready, expected }) => sum + ready.length + expected, 0);
  }

  run(job: Job): Promise<JobResult> {
    return this.#outbox.lend([job], undefined, (assignment) => {
      const work = {
        title: job.title,
        parts: [job],
        assignment,
        setbacks: new Setbacks(),
        result: deferred<JobResult>(),
      };
      this.#line(job.title).ready.push(work);
      this.#changed();
      return work.result.promise;
    });
  }

  expect(title: string, count: number): void {
    this.#line(title).expected = count;
    this.#changed();
  }

  /** A ticket keeps its work through all of BullMQ's attempts. */
  async claim(claim: Claim, workerId: string): Promise<ClaimAnswer> {
    for (const deadline = performance.now() + this.#claimWait; ;) {
      const [ticket, worker] = [this.#tickets.get(claim.job), this.#roster.get(workerId)];
      if (!ticket || claim.starts < (ticket.attempt?.claim.starts ?? 0)) return { type: "nothing" };
      const { attempt, line } = ticket;
      if (attempt && (attempt.worker !== worker || attempt.claim.starts !== claim.starts)) {
        const hasFailed = claim.failures > attempt.claim.failures;
        attempt.worker.abandon(
          hasFailed ? new Setback("failed", claim.error) : new Setback("cut", "the job stalled"),
          ticket.work,
        );
        await attempt.ended;
        continue;
      }
      if (!worker || !(attempt || this.#roster.candidates(ticket.work?.setbacks).includes(worker)))
        return { type: "leave" };
      const work = (ticket.work ??= this.#take(line, worker));
      if (work) {
        line.blank.delete(ticket);
        const isLastTry = work.setbacks.isLastTry(worker, this.#roster.available);
        ticket.attempt ??= { worker, claim, isLastTry, ended: this.#follow(ticket, work, worker, isLastTry) };
        return {
          type: "assignment",
          assignment: work.assignment,
          isLastTry: ticket.attempt.isLastTry,
          hasBacklog: line.expected > 0,
        };
      }
      if (line.ready.length > 0) return { type: "leave" };
      if (performance.now() >= deadline) this.#drop(ticket);
      else await bestEffort(this.#nextChange.promise, deadline - performance.now());
    }
  }

  close(reason: unknown): Promise<void> {
    this.#isClosed = true;
    this.#tickets.clear();
    this.#nextChange.resolve();
    return this.#queue.close(reason);
  }

  #line(title: string): Line {
    if (!this.#lines.has(title)) this.#lines.set(title, { ready: [], expected: 0, blank: new Set() });
    return this.#lines.get(title)!;
  }

  #take({ ready }: Line, worker: RemoteWorker): Pending | undefined {
    const suited = ready.filter(({ setbacks }) => this.#roster.candidates(setbacks).includes(worker));
    const isHeld = ({ parts }: Work) =>
      Object.values(parts[0]!.inputs).every((blob) => !blob.reused || worker.holds.has(blob));
    const work = suited.find(isHeld) ?? suited[0];
    if (work) ready.splice(ready.indexOf(work), 1);
    return work;
  }

  async #follow(ticket: Ticket, work: Pending, worker: RemoteWorker, isLastTry: boolean): Promise<void> {
    // The queue counts all of BullMQ's attempts, but the earlier ones are on record already.
    const outcome = ticket.outcome.catch((error) => {
      throw error instanceof Setback ? new Setback(error.kind, error.message) : error;
    });
    const setback = await this.#settle(work, worker, worker.deliver(work, outcome), isLastTry);
    ticket.attempt = undefined;
    if (!setback) ticket.work = undefined;
    // BullMQ brings a job back after a failure or a stall, but not from a worker that still holds its lock.
    if (!setback || setback.kind === "benched" || !this.#tickets.has(ticket.id)) this.#drop(ticket);
  }

  /** Gives the setback, if the work is to be tried again. */
  async #settle(work: Pending, worker: RemoteWorker, delivery: ReturnType<RemoteWorker["deliver"]>, isLastTry = false) {
    try {
      const { values, ...result } = await delivery;
      this.#roster.succeeded(work, worker);
      return work.result.resolve({ ...result, value: values[0] });
    } catch (error) {
      try {
        this.#roster.retry(work, worker, error, isLastTry);
        return error as Setback;
      } catch (final) {
        return work.result.reject(final);
      }
    }
  }

  /** Only workers bring BullMQ's stalled and delayed jobs back. With none left, those would count as active for ever. */
  #queueAnew(): void {
    for (const ticket of [...this.#tickets.values()]) {
      this.#drop(ticket);
      ticket.attempt?.worker.abandon(new Setback("cut", "the worker stopped answering"), ticket.work);
    }
  }

  /** Its work, if it has any and no worker is at it, goes to the next ticket. */
  #drop(ticket: Ticket): void {
    this.#tickets.delete(ticket.id);
    ticket.line.blank.delete(ticket);
    void this.#queue.remove(ticket.id);
    if (ticket.work && !ticket.attempt) {
      ticket.line.ready.unshift(ticket.work);
      ticket.work = undefined;
    }
    this.#changed();
  }

  #changed(): void {
    if (this.#isUpkeepDue) return;
    this.#isUpkeepDue = true;
    setImmediate(() => {
      this.#isUpkeepDue = false;
      if (this.#isClosed) return;
      for (const [title, line] of this.#lines) {
        this.#feedLentThreads(line);
        this.#matchTickets(title, line);
      }
      this.#nextChange.resolve();
      this.#nextChange = deferred();
    });
  }

  /** They serve this run alone, so they cannot take from the shared queue. */
  #feedLentThreads(line: Line): void {
    const lent = this.#roster.available.find(({ presence }) => presence.onlyRun);
    while (lent && lent.jobsInHand < lent.threads * (line.expected > 0 ? 2 : 1)) {
      const work = this.#take(line, lent);
      if (!work) return;
      void this.#settle(work, lent, lent.perform(work)).then((setback) => {
        if (setback) line.ready.unshift(work);
        this.#changed();
      });
    }
  }

  #matchTickets(title: string, line: Line): void {
    const wanted = line.ready.length + Math.min(line.expected, MOST_BACKLOG);
    // An estimate wavers, and a ticket too many costs little while work is still to come.
    const most = line.expected > 0 ? Math.ceil(1.1 * wanted) : wanted;
    if (line.blank.size > most) for (const ticket of [...line.blank].slice(wanted)) this.#drop(ticket);
    if (line.blank.size >= wanted) return;
    // Work without a backlog is short, and goes before the backlogs of other runs.
    for (const queued of this.#queue.add(title, wanted - line.blank.size, { isUrgent: line.expected === 0 })) {
      const ticket: Ticket = { ...queued, line };
      this.#tickets.set(ticket.id, ticket);
      line.blank.add(ticket);
      void ticket.outcome.catch(() => undefined).then(() => this.#drop(ticket));
    }
  }
}
