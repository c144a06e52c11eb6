import { messageOf } from "../../../errors.js";
import { JobThread } from "../../job-thread.js";
import { parseMessage, PROTOCOL_VERSION, queuedJob, toWorker, type QueuedJob } from "../protocol.js";
import { RunLink, type RunLinkHost } from "./run-link.js";
import type { Log } from "./worker-log.js";

/** Serves the jobs of any number of runs on a worker's threads. */
export class JobService {
  /** Jobs in hand on each thread. */
  readonly load: number[];
  readonly #host: RunLinkHost;
  readonly #log: Log;
  readonly #threads: JobThread[];
  readonly #runs = new Map<string, { link: RunLink; jobs: number }>();
  epoch = 0;
  finishedJobs = 0;
  isDraining = false;

  constructor(host: RunLinkHost, { threads, entry }: { threads: number; entry: URL }, log: Log) {
    this.#host = host;
    this.#log = log;
    this.#threads = Array.from({ length: threads }, () => new JobThread(entry));
    this.load = this.#threads.map(() => 0);
    for (const thread of this.#threads) thread.start();
  }

  get runs(): string[] {
    return [...this.#runs.keys()];
  }

  /** Takes the data of a queued job, which anybody with access to Redis may have written. Never rejects. */
  async serve(data: unknown): Promise<void> {
    const { data: job, error } = queuedJob.safeParse(data);
    if (!job) {
      const field = error.issues[0]?.path.join(".") || "data";
      const reason = field === "protocol" ? `it is not of protocol ${PROTOCOL_VERSION}` : `its ${field} is invalid`;
      return this.#log("job-refused", `Refused a job: ${reason}.`);
    }
    const link = this.#linkFor(job);
    if (!link) return;
    if (this.isDraining) return link.refuse(job, { cause: "draining", message: "the worker is draining" });
    const index = job.thread % this.#threads.length;
    const run = this.#runs.get(job.run)!;
    this.load[index]!++;
    try {
      await link.serve(job, this.#threads[index]!);
      this.finishedJobs++;
      run.jobs++;
    } catch (error) {
      const fields = { run: job.run, kind: job.kind };
      if (!link.isClosed) this.#log("job-failed", `A ${job.kind} job failed: ${messageOf(error)}`, fields);
    } finally {
      this.load[index]!--;
    }
  }

  receive(text: string): void {
    const message = parseMessage(toWorker, text);
    if (!message) return this.#log("message-refused", "Refused a message that is not of this protocol.");
    const link = this.#runs.get(message.run)?.link;
    if (message.type === "close" && message.runEnded) return this.endRun(message.run, "ended");
    if (link?.number !== message.link) return;
    if (message.type === "close") link.close();
    else void link.receive(message);
  }

  /** Drops every job. Coordinators see the new epoch and send theirs again; what the threads remember stays. */
  startEpoch(): void {
    this.epoch++;
    for (const { link } of this.#runs.values()) link.close();
  }

  endRun(id: string, how: "ended" | "vanished"): void {
    const run = this.#runs.get(id);
    if (!run) return;
    this.#runs.delete(id);
    run.link.close();
    for (const thread of this.#threads) thread.forget(id);
    this.#log(`run-${how}`, `Run ${id} ${how}; ${run.jobs} of its jobs ran here.`, { run: id, jobs: run.jobs });
  }

  async stop(): Promise<void> {
    this.startEpoch();
    await Promise.all(this.#threads.map((thread) => thread.stop()));
  }

  /** Undefined for a job that its coordinator has given up on, or is about to. */
  #linkFor({ run: id, link: number, epoch }: QueuedJob): RunLink | undefined {
    if (epoch !== this.epoch) return undefined;
    let run = this.#runs.get(id);
    if (!run) {
      this.#runs.set(id, (run = { link: new RunLink(this.#host, id, number), jobs: 0 }));
      this.#log("run-started", `Working for run ${id}.`, { run: id });
    } else if (number > run.link.number) {
      run.link.close();
      run.link = new RunLink(this.#host, id, number);
    }
    return run.link.number === number && !run.link.isClosed ? run.link : undefined;
  }
}
