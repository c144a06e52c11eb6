import { hostname } from "node:os";
import { HeadstartError, messageOf } from "../../errors.js";
import type { Monitor } from "../../events.js";
import type { Executor, Job, JobResult } from "../executor.js";
import { redactUrl, type ClusterAddress } from "./address.js";
import { BlobExchange } from "./coordinator/blob-exchange.js";
import { lendWorker, type LentWorker } from "./coordinator/lent-worker.js";
import { Roster } from "./coordinator/roster.js";
import { Scheduler } from "./coordinator/scheduler.js";
import { fitBudget } from "./coordinator/server-memory.js";
import { Membership } from "./membership.js";
import { parseMessage, toRun } from "./protocol.js";
import { AwakeClock, bestEffort, repeat } from "./timing.js";

const FAREWELL_LIMIT_MS = 2000;

export interface RedisExecutorOptions extends ClusterAddress {
  /** The most blob data that this command keeps in Redis at one time. */
  budgetBytes: number;
  /** Threads of this process that work for the command too. */
  lendThreads: number;
  /** The module that each lent thread runs; it calls `serveJobs`. */
  entry: URL;
}

/** Runs the jobs of one command on the workers of a cluster. It needs nothing from Redis that it cannot send again. */
export class RedisExecutor implements Executor {
  readonly #membership: Membership;
  readonly #monitor: Monitor;
  readonly #clock: AwakeClock;
  readonly #blobs: BlobExchange;
  readonly #scheduler: Scheduler;
  readonly #roster: Roster;
  readonly #life = new AbortController();
  readonly #started = performance.now();
  readonly #onAbort = () => this.#fail(this.#monitor.signal?.reason);
  #lent: LentWorker | undefined;
  #closing: Promise<void> | undefined;
  #lastContact = 0;
  #isOnline = true;
  bytesExchanged = 0;

  private constructor(membership: Membership, budgetBytes: number, monitor: Monitor) {
    const { timing } = membership;
    const clock = new AwakeClock(timing.heartbeat);
    let serial = 0;
    this.#membership = membership;
    this.#monitor = monitor;
    this.#clock = clock;
    this.#blobs = new BlobExchange(membership, budgetBytes);
    this.#scheduler = new Scheduler({ monitor, timing, clock, refusal: (error) => membership.refusal(error) });
    this.#roster = new Roster({
      membership,
      monitor,
      clock,
      blobs: this.#blobs,
      nextNumber: () => serial++,
      countBytes: (bytes) => (this.bytesExchanged += bytes),
      onChange: (workers) => this.#scheduler.setWorkers(workers),
      onError: (link, error) => {
        if (error instanceof HeadstartError || membership.refusal(error)) this.#fail(error);
        else this.#roster.relink(link, messageOf(error));
      },
    });
  }

  static async connect(options: RedisExecutorOptions, monitor: Monitor): Promise<Executor> {
    const membership = await Membership.open(options, "run", monitor.signal);
    const executor = new RedisExecutor(membership, await fitBudget(membership, options.budgetBytes, monitor), monitor);
    try {
      await executor.#start(options);
      return executor;
    } catch (error) {
      await executor.close();
      throw membership.refusal(error) ?? error;
    }
  }

  get threads(): number {
    return this.#scheduler.threads;
  }

  async run(job: Job): Promise<JobResult> {
    this.#life.signal.throwIfAborted();
    const release = this.#blobs.hold(Object.values(job.inputs));
    return this.#scheduler.submit(job).finally(release);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #start(options: RedisExecutorOptions): Promise<void> {
    const membership = this.#membership;
    await this.#announce();
    if (options.lendThreads > 0) this.#lent = await lendWorker(options, membership.self.id);
    this.#roster.update(await membership.list("worker"));
    this.#monitor.signal?.throwIfAborted();
    this.#monitor.signal?.addEventListener("abort", this.#onAbort);
    membership.watch({
      disconnected: () => this.#setOnline(false),
      reconnected: () => this.#recover("the connection to Redis was interrupted"),
      error: (error) => membership.refusal(error) && this.#fail(error),
    });
    const onError = (error: unknown) =>
      membership.refusal(error) ? this.#fail(error) : this.#recover(messageOf(error));
    void membership.listen((text) => this.#receive(text), onError);
    repeat(membership.timing.heartbeat / 2, this.#life.signal, () => this.#beat().catch(onError));
    repeat(membership.timing.heartbeat / 4, this.#life.signal, () => this.#watchClock());
  }

  async #beat(): Promise<void> {
    const [wasPresent, workers] = await Promise.all([this.#announce(), this.#membership.list("worker")]);
    if (this.#life.signal.aborted || !this.#membership.isConnected) return;
    this.#lastContact = this.#clock.now();
    this.#setOnline(true);
    if (!wasPresent) this.#recover("Redis had lost the run's data");
    this.#roster.update(workers);
    this.#scheduler.review();
  }

  #announce(): Promise<boolean> {
    const origin = { id: this.#membership.self.id, host: hostname(), pid: process.pid };
    const progress = { seconds: Math.round(performance.now() - this.#started) / 1000, ...this.#scheduler.counts };
    return this.#membership.announce({ ...origin, ...progress, bytesExchanged: this.bytesExchanged });
  }

  #watchClock(): void {
    const { timing, address } = this.#membership;
    const silence = this.#clock.now() - this.#lastContact;
    if (silence > timing.lost) this.#setOnline(false);
    if (silence <= timing.outage) return;
    const seconds = Math.round(timing.outage / 1000);
    this.#fail(new HeadstartError(`Redis at ${redactUrl(address.url)} has not answered for ${seconds} s.`));
  }

  #receive(text: string): void {
    const message = parseMessage(toRun, text);
    if (!message) return;
    if (message.type === "draining") return this.#roster.markDraining(message.worker);
    const link = this.#roster.link(message.link);
    if (link) link.receive(message);
    else if (message.type === "answer") {
      const { bulk, keys, self } = this.#membership;
      bulk.discard(keys.chunk(self.id, message.call));
    }
  }

  #recover(reason: string): void {
    if (this.#life.signal.aborted) return;
    this.#blobs.unstageAll();
    this.#roster.relinkAll(reason);
  }

  #setOnline(isOnline: boolean): void {
    if (isOnline === this.#isOnline || this.#life.signal.aborted) return;
    this.#isOnline = isOnline;
    const { address, timing } = this.#membership;
    const [server, patience] = [`Redis at ${redactUrl(address.url)}`, Math.round(timing.outage / 1000)];
    const [code, message] = isOnline
      ? ["redis-back", `${server} is back; the run goes on.`]
      : ["redis-lost", `${server} does not answer. Waiting up to ${patience} s for it to come back.`];
    this.#monitor.emit({ type: "notice", code, message });
  }

  #fail(error: unknown): void {
    this.#life.abort(this.#membership.refusal(error) ?? error);
    this.#scheduler.rejectAll(this.#life.signal.reason);
  }

  async #close(): Promise<void> {
    const membership = this.#membership;
    this.#fail(new HeadstartError("The workers were stopped."));
    this.#monitor.signal?.removeEventListener("abort", this.#onAbort);
    // Once the presence is gone no worker can write to the run, so what is deleted after it stays deleted.
    if (membership.isConnected) await bestEffort(membership.withdraw(), FAREWELL_LIMIT_MS);
    this.#roster.close();
    this.#blobs.close();
    const flush = () => Promise.all([membership.bulk, membership.control].map((redis) => redis.ping()));
    if (membership.isConnected) await bestEffort(flush(), FAREWELL_LIMIT_MS);
    membership.close();
    await this.#lent?.stop();
  }
}
