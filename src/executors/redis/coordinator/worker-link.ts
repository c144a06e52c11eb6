import { Queue } from "bullmq";
import type { Blob } from "../../blob.js";
import type { Job, JobResult } from "../../executor.js";
import { deferred, type Deferred } from "../deferred.js";
import { parseExact, stringifyExact } from "../exact-json.js";
import { PROTOCOL_VERSION, type Done, type QueuedJob, type ToRun, type ToWorker } from "../protocol.js";
import { renewQueue } from "../queue-upkeep.js";
import { AttemptError } from "./attempt-error.js";
import { ChunkTransfers, type TransferHost } from "./chunk-transfers.js";

export interface LinkHost extends TransferHost {
  countBytes(bytes: number): void;
  /** The link cannot go on: a command failed, or a blob could not be read. */
  onError(link: WorkerLink, error: unknown): void;
}

/**
 * The coordinator's end of one unbroken conversation with a worker. No message is ever sent twice: when one may have
 * been lost, the link is closed, its attempts reject, and what still arrives under its number is ignored.
 */
export class WorkerLink {
  readonly number: number;
  readonly worker: { id: string; epoch: number };
  readonly #host: LinkHost;
  readonly #queue: Queue;
  readonly #transfers: ChunkTransfers;
  readonly #attempts = new Map<number, { reply: Deferred<Done>; blobs?: Map<string, Blob> }>();
  /** When the last job for each thread was queued. Jobs keep their order, however long their blobs take. */
  readonly #turns = new Map<number, Promise<unknown>>();
  #closed: AttemptError | undefined;
  /** Bytes sent to fill the worker's cache. */
  cachedBytes = 0;
  /** Rises with every message from the worker. */
  heard = 0;

  constructor(host: LinkHost, { id, epoch }: { id: string; epoch: number }) {
    const { control, keys } = host.membership;
    this.number = host.nextNumber();
    this.worker = { id, epoch };
    this.#host = host;
    this.#transfers = new ChunkTransfers(host, this.number, (message) => this.#post(message));
    this.#queue = new Queue(id, {
      connection: control,
      prefix: keys.queues,
      skipMetasUpdate: true,
      skipVersionCheck: true,
    });
    // The connection is shared, and its owner deals with its errors.
    this.#queue.on("error", () => undefined);
  }

  /** Whether the worker has been sent a job that it has not answered. */
  get isWaiting(): boolean {
    return [...this.#attempts.values()].some(({ blobs }) => blobs);
  }

  /** Undefined where the job was no longer wanted when the worker finished it. */
  async attempt(job: Job, thread: number, isWanted: () => boolean): Promise<JobResult | undefined> {
    if (this.#closed) throw this.#closed;
    const [attempt, reply] = [this.#host.nextNumber(), deferred<Done>()];
    this.#attempts.set(attempt, { reply });
    let uploadSeconds = 0;
    const enqueued = this.#enqueue(job, thread, attempt, this.#turns.get(thread));
    this.#turns.set(
      thread,
      enqueued.then(
        (seconds) => (uploadSeconds = seconds),
        (error) => reply.reject(error),
      ),
    );
    const done = await reply.promise.finally(() => this.#attempts.delete(attempt));
    this.#host.countBytes(done.stagedBytes);
    try {
      if (!isWanted()) return undefined;
      const started = performance.now();
      const outputs = await this.#collect(done);
      const transferSeconds = uploadSeconds + done.fetchSeconds + (performance.now() - started) / 1000;
      return { value: parseExact(done.value), outputs, computeSeconds: done.computeSeconds, transferSeconds };
    } finally {
      const isHeld = done.outputs.some(({ base64 }) => base64 === undefined);
      if (isHeld) this.#post({ type: "release", ...this.#address, attempt });
    }
  }

  receive(message: Exclude<ToRun, { type: "draining" }>): void {
    this.heard++;
    if (message.type === "answer") this.#transfers.receive(message);
    else if (message.type === "need") this.#send(message.blob);
    else if (message.type === "done") this.#attempts.get(message.attempt)?.reply.resolve(message);
    else this.#attempts.get(message.attempt)?.reply.reject(new AttemptError(message.failure));
  }

  close(reason: string, runEnded = false): void {
    if (this.#closed) return;
    this.#post({ type: "close", ...this.#address, runEnded });
    this.#closed = new AttemptError({ cause: "link", message: reason });
    for (const { reply } of this.#attempts.values()) reply.reject(this.#closed);
    this.#transfers.close(this.#closed);
    this.#queue.close().catch(() => undefined);
  }

  get #address(): { run: string; link: number } {
    return { run: this.#host.membership.self.id, link: this.number };
  }

  /** Resolves with the seconds that the job's blobs took to hash and stage. */
  async #enqueue(job: Job, thread: number, attempt: number, turn: Promise<unknown> | undefined): Promise<number> {
    const { blobs, membership } = this.#host;
    const started = performance.now();
    const inputs = await Promise.all(Object.entries(job.inputs).map(([name, blob]) => blobs.describe(name, blob)));
    const seconds = (performance.now() - started) / 1000;
    await turn;
    if (this.#closed) throw this.#closed;
    this.#attempts.get(attempt)!.blobs = new Map(inputs.map(({ id, name }) => [id, job.inputs[name]!]));
    const work = { attempt, thread, kind: job.kind, params: stringifyExact(job.params), inputs };
    const data: QueuedJob = { protocol: PROTOCOL_VERSION, ...this.#address, epoch: this.worker.epoch, ...work };
    const jobId = `${data.run}-${attempt}`;
    this.#queue
      .add("job", data, { jobId })
      .then(() => renewQueue(membership, this.worker.id, [jobId]))
      .catch((error) => this.#break(error));
    return seconds;
  }

  #send(id: string): void {
    const blob = [...this.#attempts.values()].find(({ blobs }) => blobs?.has(id))?.blobs!.get(id);
    if (!blob) return this.#break(new AttemptError({ cause: "link", message: "it asked for an unknown blob" }));
    const onMoved = (bytes: number) => {
      this.#host.countBytes(bytes);
      if (blob.reused) this.cachedBytes += bytes;
    };
    this.#transfers.send(id, blob, onMoved).catch((error) => {
      // A worker that could not take a chunk fails the job itself.
      if (!(error instanceof AttemptError)) this.#break(error);
    });
  }

  async #collect({ attempt, outputs }: Done): Promise<Record<string, Uint8Array>> {
    const count = (bytes: number) => this.#host.countBytes(bytes);
    const collected: [string, Uint8Array][] = [];
    for (const [index, { name, size, base64 }] of outputs.entries()) {
      if (base64 === undefined) collected.push([name, await this.#transfers.collect(attempt, index, size, count)]);
      else {
        collected.push([name, new Uint8Array(Buffer.from(base64, "base64"))]);
        count(size);
      }
    }
    return Object.fromEntries(collected);
  }

  #post(message: ToWorker): void {
    if (!this.#closed) this.#host.membership.post(this.worker.id, message).catch((error) => this.#break(error));
  }

  #break(error: unknown): void {
    if (!this.#closed) this.#host.onError(this, error);
  }
}
