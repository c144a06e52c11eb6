import { HeadstartError, InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import type { Job, JobResult } from "../../executor.js";
import { deferred } from "../deferred.js";
import type { AwakeClock, Timing } from "../timing.js";
import { AttemptError } from "./attempt-error.js";
import { FailureRecord } from "./failure-record.js";
import { leastLoaded, Placement } from "./placement.js";
import type { Attempt, Lane, RemoteWorker, Ticket } from "./remote-worker.js";
import { Stragglers } from "./stragglers.js";

/** Jobs sent to a thread at once: one computes while the next one's inputs and the last one's outputs travel. */
const LANE_DEPTH = 3;
/** A job that this many workers went down with is likely what brings them down. */
const MOST_LOSSES = 12;

export interface SchedulerHost {
  monitor: Monitor;
  timing: Timing;
  clock: AwakeClock;
  /** The error as the user should see it, where Redis refused something. */
  refusal(error: unknown): Error | undefined;
}

/** Decides which worker's thread gets each job, and what happens when it does not deliver. */
export class Scheduler {
  readonly #host: SchedulerHost;
  readonly #placement = new Placement();
  readonly #failures = new FailureRecord();
  readonly #stragglers: Stragglers;
  readonly #tickets = new Set<Ticket>();
  /** Jobs without a slot, and all jobs while there is no worker. */
  #unplaced: Ticket[] = [];
  /** Workers that take jobs, benched or not. */
  #workers: RemoteWorker[] = [];
  /** The lanes of those that are not benched. */
  #lanes = new Set<Lane>();
  #finished = 0;

  constructor(host: SchedulerHost) {
    this.#host = host;
    this.#stragglers = new Stragglers(host.timing.lost / 2);
  }

  get threads(): number {
    return this.#lanes.size;
  }

  get counts(): { workers: number; waiting: number; running: number; finished: number } {
    const running = [...this.#tickets].filter(({ attempt }) => attempt).length;
    return { workers: this.#workers.length, waiting: this.#tickets.size - running, running, finished: this.#finished };
  }

  submit(job: Job): Promise<JobResult> {
    const ticket: Ticket = { job, result: deferred(), isSettled: false, losses: 0 };
    this.#tickets.add(ticket);
    this.#route(ticket);
    return ticket.result.promise;
  }

  /** Jobs that a departed worker had been sent come back when its link closes. */
  setWorkers(workers: RemoteWorker[]): void {
    const before = this.#lanes;
    const isActive = ({ benchedUntil }: RemoteWorker) => benchedUntil === undefined;
    if (!workers.some(isActive)) for (const worker of workers) worker.benchedUntil = undefined;
    this.#workers = workers;
    this.#lanes = new Set(workers.filter(isActive).flatMap(({ lanes }) => lanes));
    const displaced = [...before].flatMap((lane) => (this.#lanes.has(lane) ? [] : lane.queue.splice(0)));
    for (const ticket of [...displaced, ...this.#unplaced.splice(0)]) this.#route(ticket);
  }

  /** Benches stragglers, and gives benched workers another chance when their time is up. */
  review(): void {
    const now = this.#host.clock.now();
    const active = this.#workers.filter(({ benchedUntil }) => benchedUntil === undefined);
    for (const worker of this.#stragglers.review(active, now)) this.#bench(worker, "slow-worker", "is very slow");
    const rested = this.#workers.filter(({ benchedUntil }) => benchedUntil !== undefined && benchedUntil <= now);
    for (const worker of rested) worker.benchedUntil = undefined;
    if (rested.length > 0) this.setWorkers(this.#workers);
  }

  rejectAll(reason: unknown): void {
    for (const ticket of this.#tickets) this.#reject(ticket, reason);
  }

  #route(ticket: Ticket): void {
    if (ticket.isSettled) return;
    const lanes = this.#lanesFor(ticket.job);
    if (ticket.job.slot !== undefined && lanes.size > 0) {
      const lane = this.#placement.place(ticket.job, lanes);
      lane.queue.push(ticket);
      return this.#fill(lane);
    }
    const lane = leastLoaded(lanes, ({ running }) => running.length);
    const isRetry = lanes !== this.#lanes;
    if (lane && (lane.running.length < LANE_DEPTH || isRetry)) void this.#attempt(ticket, lane);
    else this.#unplaced.push(ticket);
  }

  /** A job that has failed goes to workers that have not tried it, benched ones last. */
  #lanesFor(job: Job): Set<Lane> {
    const failed = this.#failures.of(job);
    if (failed.length === 0) return this.#lanes;
    const untried = this.#workers.filter((worker) => !failed.includes(worker)).flatMap(({ lanes }) => lanes);
    const active = untried.filter((lane) => this.#lanes.has(lane));
    return untried.length === 0 ? this.#lanes : new Set(active.length > 0 ? active : untried);
  }

  #fill(lane: Lane): void {
    while (lane.running.length < LANE_DEPTH) {
      const ticket = lane.queue.shift() ?? (this.#lanes.has(lane) ? this.#unplaced.shift() : undefined);
      if (!ticket) return;
      if (ticket.isSettled) continue;
      if (this.#workers.includes(lane.worker)) void this.#attempt(ticket, lane);
      else this.#route(ticket);
    }
  }

  async #attempt(ticket: Ticket, lane: Lane): Promise<void> {
    const { worker, running, thread } = lane;
    const { clock } = this.#host;
    const attempt: Attempt = (ticket.attempt = { ticket, lane });
    if (running.push(attempt) === 1) lane.busySince = clock.now();
    const outcome = await worker.link
      .attempt(ticket.job, thread, () => !ticket.isSettled)
      .then(
        (result) => ({ result }),
        (error: unknown) => ({ error }),
      );
    const [since, now] = [lane.busySince, clock.now()];
    running.splice(running.indexOf(attempt), 1);
    lane.busySince = now;
    if ("result" in outcome) {
      this.#stragglers.record(worker, ticket.job, now - since);
      if (outcome.result && !ticket.isSettled) this.#resolve(ticket, worker, outcome.result);
    } else if (ticket.attempt === attempt && !ticket.isSettled) this.#onFailure(ticket, worker, outcome.error);
    this.#fill(lane);
  }

  #resolve(ticket: Ticket, worker: RemoteWorker, result: JobResult): void {
    const failed = this.#failures.of(ticket.job);
    this.#settle(ticket).resolve(result);
    this.#finished++;
    worker.totals.jobs++;
    worker.totals.examples += ticket.job.examples;
    worker.totals.busySeconds += result.computeSeconds;
    for (const other of failed) {
      if (other !== worker) this.#bench(other, "failing-worker", `failed a job that ${worker.name} could do`);
    }
  }

  #onFailure(ticket: Ticket, worker: RemoteWorker, error: unknown): void {
    const { job } = ticket;
    const isFromRedis = !(error instanceof AttemptError) || error.cause === "redis";
    if (isFromRedis) return this.#reject(ticket, this.#host.refusal(error) ?? error);
    const { cause, message } = error;
    if (cause === "input") return this.#reject(ticket, new InputError(message));
    if (cause === "job") this.#failures.add(job, worker);
    if (cause === "job" && this.#failures.hasFailedEverywhere(job, this.#workers)) {
      const text = `A ${job.kind} job failed on every worker that tried it. On ${worker.name}: ${message}`;
      return this.#reject(ticket, new HeadstartError(text));
    }
    if (cause === "link" && ++ticket.losses >= MOST_LOSSES) {
      const text = `A ${job.kind} job was cut off ${MOST_LOSSES} times, last on ${worker.name}: ${message}. Look in the workers' logs, and check that they have enough memory.`;
      return this.#reject(ticket, new HeadstartError(text));
    }
    if (cause === "draining") {
      worker.isDraining = true;
      this.setWorkers(this.#workers.filter((other) => other !== worker));
    }
    this.#retry(ticket, worker, message);
  }

  #retry(ticket: Ticket, worker: RemoteWorker, reason: string): void {
    this.#host.monitor.emit({ type: "retry", job: ticket.job.kind, worker: worker.name, reason });
    ticket.attempt = undefined;
    this.#route(ticket);
  }

  /** Its jobs go on running, and others start on them too; the first result wins. */
  #bench(worker: RemoteWorker, code: string, why: string): void {
    const hasRelief = this.#workers.some((other) => other !== worker && other.benchedUntil === undefined);
    if (!hasRelief || worker.benchedUntil !== undefined || !this.#workers.includes(worker)) return;
    const rest = this.#host.timing.outage * 2 ** worker.timesBenched++;
    worker.benchedUntil = this.#host.clock.now() + rest;
    const message = `Worker ${worker.name} ${why}; others take its share for ${Math.round(rest / 1000)} s.`;
    this.#host.monitor.emit({ type: "notice", code, message });
    this.setWorkers(this.#workers);
    for (const attempt of worker.lanes.flatMap(({ running }) => running)) {
      const { ticket } = attempt;
      if (ticket.attempt === attempt && !ticket.isSettled) this.#retry(ticket, worker, `the worker ${why}`);
    }
  }

  #reject(ticket: Ticket, reason: unknown): void {
    this.#settle(ticket).reject(reason);
  }

  #settle(ticket: Ticket): Ticket["result"] {
    ticket.isSettled = true;
    this.#tickets.delete(ticket);
    this.#failures.forget(ticket.job);
    return ticket.result;
  }
}
