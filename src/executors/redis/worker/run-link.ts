import { crc32 } from "node:zlib";
import { HeadstartError, InputError, messageOf } from "../../../errors.js";
import type { JobThread } from "../../job-thread.js";
import { deferred, type Deferred } from "../deferred.js";
import { parseExact, stringifyExact } from "../exact-json.js";
import type { Membership } from "../membership.js";
import { INLINE_BYTES, type Failure, type QueuedJob, type ToRun, type ToWorker } from "../protocol.js";
import type { BlobCache } from "./blob-cache.js";
import { JobInputs } from "./job-inputs.js";

export interface RunLinkHost {
  membership: Membership;
  cache: BlobCache;
  /** A message could not be sent, so the coordinator may be waiting for it in vain. */
  onUndelivered(error: unknown): void;
}

/** A worker's end of its link to one run: computes the run's jobs, and holds their outputs until they are collected. */
export class RunLink {
  readonly number: number;
  readonly #host: RunLinkHost;
  readonly #run: string;
  readonly #inputs: JobInputs;
  readonly #held = new Map<number, { outputs: Buffer[]; released: Deferred<void> }>();
  /** The end of the last job given to each thread. Inputs are fetched ahead, but jobs run in order. */
  readonly #turns = new Map<JobThread, Promise<unknown>>();
  #closed: Error | undefined;

  constructor(host: RunLinkHost, run: string, number: number) {
    this.number = number;
    this.#host = host;
    this.#run = run;
    const ask = (blob: string) => void this.#post({ type: "need", link: number, blob });
    this.#inputs = new JobInputs(host.membership, host.cache, run, ask);
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  /** Resolves when the coordinator has the result. Rejects with the job's error, which the coordinator is told. */
  async serve(job: QueuedJob, thread: JobThread): Promise<void> {
    const { value, outputs, computeSeconds, fetchSeconds } = await this.#compute(job, thread).catch(async (error) => {
      await this.refuse(job, this.#describe(error));
      throw error;
    });
    if (this.#closed) throw this.#closed;
    const buffers = Object.values(outputs).map((bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    const released = deferred();
    this.#held.set(job.attempt, { outputs: buffers, released });
    await this.#post({
      type: "done",
      link: this.number,
      attempt: job.attempt,
      value: stringifyExact(value),
      outputs: Object.keys(outputs).map((name, index) => {
        const bytes = buffers[index]!;
        return { name, size: bytes.length, ...(bytes.length <= INLINE_BYTES && { base64: bytes.toString("base64") }) };
      }),
      computeSeconds,
      fetchSeconds,
      stagedBytes: this.#inputs.takeStagedBytes(),
    });
    if (buffers.some(({ length }) => length > INLINE_BYTES)) await released.promise;
    this.#held.delete(job.attempt);
  }

  async refuse({ attempt }: QueuedJob, failure: Failure): Promise<void> {
    await this.#post({ type: "failed", link: this.number, attempt, failure });
  }

  async receive(message: Exclude<ToWorker, { type: "close" }>): Promise<void> {
    if (message.type === "release") return this.#held.get(message.attempt)?.released.resolve();
    const { bulk, keys } = this.#host.membership;
    const answer: ToRun = { type: "answer", link: this.number, call: message.call };
    try {
      if (message.type === "take") await this.#inputs.take(message);
      else answer.crc = await this.#give(message);
    } catch (error) {
      answer.failure = this.#describe(error);
    }
    if (!(await this.#post(answer))) bulk.discard(keys.chunk(this.#run, message.call));
  }

  /** Drops the link's jobs. One that is on a thread runs to its end, unheard. */
  close(): void {
    this.#closed ??= new HeadstartError("the run no longer waits for it");
    this.#inputs.close(this.#closed);
    for (const { released } of this.#held.values()) released.resolve();
  }

  async #compute({ kind, params, inputs }: QueuedJob, thread: JobThread) {
    const [previous, turn, started] = [this.#turns.get(thread), deferred(), performance.now()];
    this.#turns.set(thread, turn.promise);
    try {
      return await this.#inputs.lend(inputs, async (blobs) => {
        const fetchSeconds = (performance.now() - started) / 1000;
        await previous;
        if (this.#closed) throw this.#closed;
        return { ...(await thread.run(this.#run, { kind, params: parseExact(params), inputs: blobs })), fetchSeconds };
      });
    } finally {
      void Promise.resolve(previous).then(() => turn.resolve());
    }
  }

  async #give({ call, attempt, output, offset, length }: Extract<ToWorker, { type: "give" }>): Promise<number> {
    const { bulk, keys, timing } = this.#host.membership;
    const chunk = this.#held.get(attempt)?.outputs[output]?.subarray(offset, offset + length);
    if (!chunk) throw new HeadstartError("an output was asked for that the worker does not hold");
    const stored = bulk.set(keys.chunk(this.#run, call), chunk, timing.expiry);
    const crc = crc32(chunk);
    await stored;
    return crc;
  }

  #describe(error: unknown): Failure {
    const cause = error instanceof InputError ? "input" : this.#host.membership.refusal(error) ? "redis" : "job";
    return { message: messageOf(error), cause };
  }

  async #post(message: ToRun): Promise<boolean> {
    if (this.#closed) return false;
    try {
      if (await this.#host.membership.post(this.#run, message)) return true;
      this.close();
    } catch (error) {
      this.#host.onUndelivered(error);
    }
    return false;
  }
}
