import { Worker, type ResourceLimits } from "node:worker_threads";
// Loaded for its effect on the process's environment, which a thread cannot change.
import "../engine/graph/runtime.js";
import { releaseMemoryOf } from "../data/images/memory-turns.js";
import { HeadstartError, InputError, messageOf } from "../errors.js";
import type { JobOutput, ThreadJob } from "./executor.js";
import { haltFlag, waitUntilHalted, type HaltFlag } from "./halt.js";
import type { ThreadReply, ThreadRequest } from "./serve-jobs.js";

/** The thread died under a job, which says nothing certain about the job. */
export class ThreadLostError extends HeadstartError {}

const started = new Set<JobThread>();
// An orderly end, where the program has nothing else to do.
process.on("beforeExit", () => started.forEach((thread) => void thread.stop()));

const living = new Map<Worker, HaltFlag>();
process.on("exit", () => {
  for (const worker of living.keys()) worker.postMessage({ type: "halt" } satisfies ThreadRequest);
  waitUntilHalted(living.values());
});

/** A worker thread that runs `serveJobs`. It starts on first use, and again after it dies. Idle, it lets the process end. */
export class JobThread {
  readonly #entry: URL;
  readonly #heap: ResourceLimits;
  readonly #waiting: { resolve(reply: ThreadReply): void; reject(error: Error): void }[] = [];
  #worker: Worker | undefined;

  constructor(entry: URL, heap: ResourceLimits = {}) {
    this.#entry = entry;
    this.#heap = heap;
  }

  /** Starts the thread now, so that its first job need not wait for it. */
  start(): void {
    this.#worker ??= this.#spawn();
  }

  /** Jobs run one at a time, in the order given. The buffers in `handed` are moved to the thread, not copied. */
  async run(
    scope: string,
    { kind, params, inputs }: ThreadJob,
    handed: ArrayBuffer[] = [],
  ): Promise<JobOutput & { computeSeconds: number }> {
    this.start();
    const reply = await new Promise<ThreadReply>((resolve, reject) => {
      this.#post({ type: "run", scope, job: { kind, params, inputs } }, handed);
      this.#waiting.push({ resolve, reject });
      this.#worker!.ref();
    });
    if ("error" in reply) throw new (reply.isInputError ? InputError : HeadstartError)(reply.error);
    return reply;
  }

  /** Frees what the jobs of one command left in the thread's memory. */
  forget(scope: string): void {
    this.#post({ type: "forget", scope });
  }

  /** Jobs that it has not finished. */
  get load(): number {
    return this.#waiting.length;
  }

  /** Whether it has started, and has no job. */
  get isIdle(): boolean {
    return this.#worker !== undefined && this.#waiting.length === 0;
  }

  /** Lets the thread finish its jobs and exit: terminating one inside native code can crash the process. */
  async stop(): Promise<void> {
    const worker = this.#worker;
    if (!worker) return;
    started.delete(this);
    worker.ref();
    this.#post({ type: "stop" });
    await new Promise((resolve) => worker.once("exit", resolve));
  }

  #post(request: ThreadRequest, handed: ArrayBuffer[] = []): void {
    this.#worker?.postMessage(request, handed);
  }

  #spawn(): Worker {
    const workerData = haltFlag();
    // No inherited flags: those of the host program, such as --input-type or a loader, do not suit this entry.
    const worker = new Worker(this.#entry, { execArgv: [], workerData, resourceLimits: this.#heap });
    living.set(worker, workerData);
    const { threadId } = worker;
    let cause = "it exited";
    worker.on("message", (reply: ThreadReply) => {
      this.#waiting.shift()?.resolve(reply);
      if (this.#waiting.length === 0 && started.has(this)) worker.unref();
    });
    worker.on("error", (error) => (cause = messageOf(error)));
    worker.on("exit", () => {
      this.#worker = undefined;
      started.delete(this);
      living.delete(worker);
      releaseMemoryOf(threadId);
      for (const job of this.#waiting.splice(0)) job.reject(new ThreadLostError(`A worker thread died: ${cause}`));
    });
    started.add(this);
    worker.unref();
    return worker;
  }
}
