import { type Job, UnrecoverableError, WaitingError } from "bullmq";
import { setTimeout as sleep } from "node:timers/promises";
import type * as z from "zod";
import { InputError, messageOf } from "../../../errors.js";
import { explainFullDisk } from "../../../io/full-disk.js";
import { JobThread } from "../../job-thread.js";
import {
  type Assignment,
  type AssignmentResult,
  BAD_INPUT,
  claimAnswer,
  PROTOCOL_VERSION,
  queuedJob,
  type RpcRequest,
} from "../protocol.js";
import type { Reply } from "../rpc.js";
import { type RunHost, ServedRun } from "./served-run.js";
import type { Log } from "./worker-log.js";

export interface ServiceHost extends RunHost {
  log: Log;
  name: string;
  /** Told with each assignment from the shared queue whether many more are behind it. */
  onBacklog(hasBacklog: boolean): void;
}

/** Serves the jobs of any number of runs on a worker's threads. */
export class JobService {
  readonly threads: JobThread[];
  readonly runs = new Map<string, ServedRun>();
  readonly #host: ServiceHost;
  finishedJobs = 0;

  constructor(host: ServiceHost, { threads, entry }: { threads: number; entry: URL }) {
    this.#host = host;
    this.threads = Array.from({ length: threads }, () => new JobThread(entry));
    for (const thread of this.threads) thread.start();
  }

  /** BullMQ's processor. Null stands for a job that its run no longer wants. */
  async process(job: Job, token: string | undefined): Promise<AssignmentResult | null> {
    const { run: id, assignment } = this.#parse(queuedJob, job.data);
    const run = this.runs.get(id) ?? new ServedRun(id, this.#host, this.threads);
    this.runs.set(id, run);
    if (assignment) return this.#compute(job, run, assignment, false);
    const history = { starts: job.attemptsStarted, failures: job.attemptsMade, error: job.failedReason ?? "" };
    const claimed = await run.claim({ type: "claim", job: job.id!, ...history });
    const answer = this.#parse(claimAnswer, claimed ?? { type: "nothing" });
    if (answer.type === "nothing") return null;
    if (answer.type === "leave") {
      await job.moveToWait(token);
      // Or this worker would take it again before any other.
      await sleep(this.#host.membership.timing.heartbeat / 4);
      throw new WaitingError();
    }
    this.#host.onBacklog(answer.hasBacklog);
    return this.#compute(job, run, answer.assignment, answer.isLastTry);
  }

  answer(request: RpcRequest, from: string): Reply {
    const run = this.runs.get(from);
    if (request.type === "end") this.endRun(from, "ended");
    if (request.type === "release") run?.release(request.blobs);
    if (request.type !== "chunk") return {};
    if (!run) throw new Error("the worker has forgotten the run");
    return { bytes: run.read(request) };
  }

  endRun(id: string, how: "ended" | "vanished"): void {
    const run = this.runs.get(id);
    this.runs.delete(id);
    run?.end();
    if (run?.jobs === undefined) return;
    this.#host.log(`run-${how}`, `Run ${id} ${how}; ${run.jobs} of its jobs ran here.`, { run: id, jobs: run.jobs });
  }

  async stop(): Promise<void> {
    for (const run of this.runs.values()) run.end();
    await Promise.all(this.threads.map((thread) => thread.stop()));
  }

  async #compute(
    job: Job,
    run: ServedRun,
    assignment: Assignment,
    isLastTry: boolean,
  ): Promise<AssignmentResult | null> {
    const { log, name: worker } = this.#host;
    if (run.jobs === undefined) log("run-started", `Working for run ${run.id}.`, { run: run.id });
    run.jobs ??= 0;
    const report = (stage: string) => void job.updateProgress({ worker, stage }).catch(() => undefined);
    try {
      report("fetching");
      const result = await run.compute(assignment, () => report("computing"));
      this.finishedJobs += assignment.parts.length;
      run.jobs += assignment.parts.length;
      return result;
    } catch (error) {
      if (run.hasEnded) return null;
      const [reason, { kind }] = [explainFullDisk(error) ?? messageOf(error), assignment.parts[0]!];
      log("job-failed", `The job "${job.name}" failed: ${reason}`, { run: run.id, kind });
      if (error instanceof InputError) throw new UnrecoverableError(BAD_INPUT + reason);
      throw isLastTry ? new UnrecoverableError(reason) : new Error(reason, { cause: error });
    }
  }

  /** Anybody with access to Redis may have written the data. */
  #parse<Data>(schema: z.ZodType<Data>, data: unknown): Data {
    const parsed = schema.safeParse(data);
    if (parsed.success) return parsed.data;
    const field = parsed.error.issues[0]?.path.join(".") || "data";
    const reason =
      field === "assignment.protocol" ? `it is not of protocol ${PROTOCOL_VERSION}` : `its ${field} is invalid`;
    this.#host.log("job-refused", `Refused a job: ${reason}.`);
    throw new UnrecoverableError(`the worker refused it: ${reason}`);
  }
}
