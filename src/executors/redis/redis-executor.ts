import { once } from "node:events";
import { hostname } from "node:os";
import { HeadstartError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { Semaphore } from "../../io/semaphore.js";
import type { Executor, Job, JobResult, PartsResult, SlotJob } from "../executor.js";
import { type ClusterAddress, redactUrl } from "./address.js";
import { lendWorker, type LentWorker } from "./coordinator/lent-worker.js";
import { Outbox } from "./coordinator/outbox.js";
import { Roster } from "./coordinator/roster.js";
import { fitBudget } from "./coordinator/server-memory.js";
import { SharedJobs } from "./coordinator/shared-jobs.js";
import { SlotJobs } from "./coordinator/slot-jobs.js";
import { deferred } from "./deferred.js";
import { Membership } from "./membership.js";
import type { RpcRequest } from "./protocol.js";
import { type Reply, RpcChannel } from "./rpc.js";
import { bestEffort, lifetime, repeat } from "./timing.js";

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
  readonly #outbox: Outbox;
  readonly #roster: Roster;
  readonly #shared: SharedJobs;
  readonly #slots: SlotJobs;
  readonly #life = lifetime();
  readonly #started = performance.now();
  readonly #onAbort = () => this.#fail(this.#monitor.signal?.reason);
  #lent: LentWorker | undefined;
  #closing: Promise<void> | undefined;
  /** Milliseconds since Redis last answered, counted in ticks: while this process is blocked, nobody else is late. */
  #silence = 0;
  /** After a fault in Redis, workers get until then to announce themselves again. */
  #graceEnds = 0;
  #isOnline = true;
  #finished = 0;

  private constructor(membership: Membership, budgetBytes: number, monitor: Monitor) {
    this.#membership = membership;
    this.#monitor = monitor;
    this.#outbox = new Outbox(membership, budgetBytes);
    const host = { answer: this.#answer.bind(this), onError: this.#onError.bind(this) };
    const rpc = new RpcChannel(membership, host, this.#life.signal);
    // Half of the budget is the outbox's, and the rest is left for the chunks that workers ask for.
    const transit = new Semaphore(Math.ceil(budgetBytes / 4 / this.#outbox.chunkBytes));
    this.#roster = new Roster({ membership, rpc, transit }, monitor);
    this.#shared = new SharedJobs(membership, this.#roster, this.#outbox);
    this.#slots = new SlotJobs(this.#roster, this.#outbox, (title) => this.#awaitWorkers(title));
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
    return this.#roster.candidates().reduce((sum, { threads }) => sum + threads, 0);
  }

  get bytesExchanged(): number {
    return this.#roster.bytesExchanged;
  }

  async connectedThreads(): Promise<number> {
    await this.#untilFailure(() => this.#awaitWorkers("train"));
    return this.threads;
  }

  run(job: Job): Promise<JobResult> {
    return this.#untilFailure(() => this.#shared.run(job)).finally(() => this.#finished++);
  }

  runSlots(job: SlotJob, take: (result: PartsResult) => void): Promise<void> {
    return this.#untilFailure(() => this.#slots.run(job, (result) => (this.#finished++, take(result))));
  }

  mayFetch(path: string): boolean {
    return this.#roster.available.some(({ presence }) => presence.sources?.some((prefix) => path.startsWith(prefix)));
  }

  expect(title: string, count: number): void {
    this.#shared.expect(title, count);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #start(options: RedisExecutorOptions): Promise<void> {
    const membership = this.#membership;
    this.#monitor.signal?.throwIfAborted();
    this.#monitor.signal?.addEventListener("abort", this.#onAbort);
    membership.watch({
      disconnected: () => this.#setOnline(false),
      error: (error) => this.#onError(error),
    });
    repeat(membership.timing.heartbeat / 4, this.#life.signal, () => this.#tick(membership.timing.heartbeat / 4));
    await this.#untilFailure(() => Promise.all([this.#announce(), membership.list("run", { sweep: true })]));
    if (options.lendThreads > 0) this.#lent = await lendWorker(options, membership.self.id);
    await this.#untilFailure(() => this.#beat());
    repeat(membership.timing.heartbeat / 2, this.#life.signal, () =>
      this.#beat().catch((error) => this.#onError(error)),
    );
  }

  async #untilFailure<Result>(work: () => Promise<Result>): Promise<Result> {
    const [{ signal }, failure] = [this.#life, deferred<never>()];
    signal.throwIfAborted();
    const onAbort = () => failure.reject(signal.reason);
    signal.addEventListener("abort", onAbort);
    return Promise.race([failure.promise, work()]).finally(() => signal.removeEventListener("abort", onAbort));
  }

  /** Meanwhile a job waits in the shared queue, so that an autoscaler starts a first worker. */
  async #awaitWorkers(title: string): Promise<void> {
    if (this.#roster.available.length > 0) return;
    this.expect(title, 1);
    while (this.#roster.available.length === 0) await once(this.#roster, "change");
    this.expect(title, 0);
  }

  #answer(request: RpcRequest, from: string): Reply | Promise<Reply> {
    if (request.type === "claim") return this.#shared.claim(request, from).then((answer) => ({ answer }));
    return request.type === "chunk" ? { bytes: this.#outbox.read(request) } : {};
  }

  async #beat(): Promise<void> {
    const wasPresent = await this.#announce();
    if (!wasPresent || !this.#isOnline) this.#graceEnds = performance.now() + this.#membership.timing.lost;
    const keepsMissing = performance.now() < this.#graceEnds;
    const workers = await this.#membership.list("worker", { sweep: !keepsMissing });
    if (this.#life.signal.aborted || !this.#membership.isConnected) return;
    this.#roster.update(workers, { keepsMissing: keepsMissing || !this.#isOnline });
    if (!this.#isOnline) this.#graceEnds = performance.now() + this.#membership.timing.lost;
    this.#silence = 0;
    this.#setOnline(true);
  }

  #announce(): Promise<boolean> {
    const workers = this.#roster.available;
    return this.#membership.announce({
      ...{ id: this.#membership.self.id, host: hostname(), pid: process.pid },
      seconds: Math.round(performance.now() - this.#started) / 1000,
      workers: workers.length,
      waiting: this.#shared.waiting,
      running: workers.reduce((sum, { jobsInHand }) => sum + jobsInHand, 0),
      finished: this.#finished,
      bytesExchanged: this.bytesExchanged,
    });
  }

  #tick(ms: number): void {
    const { timing, address } = this.#membership;
    if (this.#isOnline && performance.now() > this.#graceEnds) this.#roster.review(ms);
    if ((this.#silence += ms) > timing.lost) this.#setOnline(false);
    if (this.#silence <= timing.outage) return;
    const seconds = Math.round(timing.outage / 1000);
    this.#fail(
      new HeadstartError(
        `Redis at ${redactUrl(address.url)} has not answered, or has refused writes, for ${seconds} s.`,
      ),
    );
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

  /** Any other error may pass, and what it cost is sent again. */
  #onError(error: unknown): void {
    if (this.#membership.refusal(error)) this.#fail(error);
  }

  #fail(error: unknown): void {
    this.#life.abort(this.#membership.refusal(error) ?? error);
  }

  async #close(): Promise<void> {
    const membership = this.#membership;
    this.#fail(new HeadstartError("The workers were stopped."));
    this.#monitor.signal?.removeEventListener("abort", this.#onAbort);
    this.#outbox.close();
    const reason: unknown = this.#life.signal.reason;
    const closed = Promise.all([this.#shared.close(reason), this.#roster.close(reason)]);
    const left = closed.then(() => Promise.all([membership.remove(membership.self), membership.bulk.ping()]));
    await bestEffort(left, membership.isConnected ? undefined : 0);
    membership.close();
    await this.#lent?.stop();
  }
}
