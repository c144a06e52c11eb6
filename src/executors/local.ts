import type { ResourceLimits } from "node:worker_threads";
import { HeadstartError } from "../errors.js";
import type { Monitor } from "../events.js";
import { groupBy } from "../io/group-by.js";
import { deal } from "./deal.js";
import type { Executor, Job, JobResult, PartsResult, SlotJob } from "./executor.js";
import { ThreadLostError, type JobThread } from "./job-thread.js";
import { keepThread, takeThread } from "./spare-threads.js";

const SCOPE = "local";
const ATTEMPTS = 3;
const REPORT_INTERVAL_MS = 2000;

interface Ticket {
  job: Omit<Job, "title">;
  attempts: number;
  resolve(result: JobResult): void;
  reject(reason: unknown): void;
}

interface Lane {
  name: string;
  thread: JobThread;
  /** The work of this thread's slots. */
  queue: Ticket[];
  running?: Ticket | undefined;
  totals: { jobs: number; examples: number; busySeconds: number };
}

/** Runs jobs on threads of this process. Blobs in files are read in place, so rows are never copied or counted. */
export class LocalExecutor implements Executor {
  readonly #lanes: Lane[];
  readonly #sharedQueue: Ticket[] = [];
  readonly #monitor: Monitor;
  readonly #entry: URL;
  readonly #reporting: NodeJS.Timeout;
  readonly #onAbort = () => this.#fail(this.#monitor.signal?.reason);
  /** The lane of each slot. */
  #homes: number[] = [];
  #failure: { reason: unknown } | undefined;
  bytesExchanged = 0;

  /** `entry` is the module that each thread runs; it calls `serveJobs`. */
  constructor(
    { threads, entry, heap }: { threads: number; entry: URL; heap?: ResourceLimits | undefined },
    monitor: Monitor,
  ) {
    monitor.signal?.throwIfAborted();
    this.#monitor = monitor;
    this.#entry = entry;
    this.#lanes = Array.from({ length: threads }, (_, index) => ({
      name: `thread-${index + 1}`,
      thread: takeThread(entry, heap),
      queue: [],
      totals: { jobs: 0, examples: 0, busySeconds: 0 },
    }));
    // The others start with their first job: a few images need only one, and would wait for the rest to load.
    this.#lanes[0]!.thread.start();
    monitor.signal?.addEventListener("abort", this.#onAbort);
    this.#report("joined");
    this.#reporting = setInterval(() => this.#report("alive"), REPORT_INTERVAL_MS).unref();
  }

  get threads(): number {
    return this.#lanes.length;
  }

  run(job: Job): Promise<JobResult> {
    return this.#submit(job, this.#sharedQueue);
  }

  async runSlots(job: SlotJob, take: (result: PartsResult) => void): Promise<void> {
    if (this.#failure) throw this.#failure.reason;
    if (this.#homes.length !== job.slotCount)
      this.#homes = deal(job.slotCount, new Array<number>(this.threads).fill(1));
    const parts = [...groupBy(job.slots, (slot) => this.#lanes[this.#homes[slot]!]!)].map(async ([lane, slots]) => {
      const { value, ...result } = await this.#submit(job.partFor(slots), lane.queue);
      take({ ...result, values: [value] });
    });
    await Promise.all(parts);
  }

  async close({ keepsThreads = true } = {}): Promise<void> {
    this.#fail(new HeadstartError("The workers were stopped."));
    clearInterval(this.#reporting);
    this.#monitor.signal?.removeEventListener("abort", this.#onAbort);
    this.#report("left");
    const busy = this.#lanes.splice(0).filter(({ thread }) => {
      if (!keepsThreads || !thread.isIdle) return true;
      thread.forget(SCOPE);
      keepThread(thread, this.#entry);
      return false;
    });
    await Promise.all(busy.map(({ thread }) => thread.stop()));
  }

  async #submit(job: Ticket["job"], queue: Ticket[]): Promise<JobResult> {
    if (this.#failure) throw this.#failure.reason;
    return new Promise((resolve, reject) => {
      queue.push({ job, attempts: 0, resolve, reject });
      for (const lane of this.#lanes) if (!lane.running) void this.#work(lane);
    });
  }

  async #work(lane: Lane): Promise<void> {
    while ((lane.running = lane.queue.shift() ?? this.#sharedQueue.shift())) {
      const ticket = lane.running;
      try {
        ticket.resolve(await this.#attempt(lane, ticket.job));
      } catch (error) {
        if (error instanceof ThreadLostError && !this.#failure && ++ticket.attempts < ATTEMPTS) {
          this.#monitor.emit({ type: "retry", job: ticket.job.kind, worker: lane.name, reason: error.message });
          lane.queue.unshift(ticket);
        } else ticket.reject(error);
      }
    }
  }

  async #attempt({ thread, totals }: Lane, job: Ticket["job"]): Promise<JobResult> {
    const started = performance.now();
    const result = await thread.run(SCOPE, job);
    const seconds = (performance.now() - started) / 1000;
    for (const blob of Object.values(job.inputs)) if ("bytes" in blob) this.bytesExchanged += blob.bytes.length;
    for (const output of Object.values(result.outputs)) this.bytesExchanged += output.length;
    totals.jobs++;
    totals.examples += job.examples;
    totals.busySeconds += result.computeSeconds;
    return { ...result, transferSeconds: Math.max(0, seconds - result.computeSeconds) };
  }

  #fail(reason: unknown): void {
    this.#failure ??= { reason };
    const queued = [this.#sharedQueue, ...this.#lanes.map(({ queue }) => queue)].flatMap((queue) => queue.splice(0));
    for (const ticket of [...queued, ...this.#lanes.map(({ running }) => running)]) ticket?.reject(reason);
  }

  #report(state: "joined" | "alive" | "left"): void {
    const memoryBytes = process.memoryUsage.rss();
    for (const { name, totals } of this.#lanes) {
      this.#monitor.emit({ type: "worker", worker: name, state, threads: 1, ...totals, memoryBytes });
    }
  }
}
