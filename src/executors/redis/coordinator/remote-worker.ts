import { messageOf } from "../../../errors.js";
import type { Blob } from "../../blob.js";
import type { PartsResult } from "../../executor.js";
import { BlobSource, type Wire } from "../blob-source.js";
import { deferred, type Deferred } from "../deferred.js";
import { parseExact } from "../exact-json.js";
import { queueOf } from "../keys.js";
import { assignmentResult, type Assignment, type WorkerPresence } from "../protocol.js";
import { lifetime } from "../timing.js";
import { JobQueue } from "./job-queue.js";
import { Pace } from "./pace.js";
import { Setback, type Work } from "./work.js";

/** What a run knows about a worker. */
export class RemoteWorker {
  readonly totals = { jobs: 0, examples: 0, busySeconds: 0 };
  readonly pace = new Pace();
  /** The reused blobs that it has been given. */
  readonly holds = new WeakSet<Blob>();
  readonly #wire: Wire;
  readonly #life = lifetime();
  readonly #source: BlobSource;
  readonly #queue: JobQueue;
  readonly #inHand = new Map<Work, Deferred<never>>();
  readonly #countBytes: (bytes: number) => void;
  presence: WorkerPresence;
  /** A benched worker was slow or failed a job. It gets work only where no other can take it. */
  benchedUntil: number | undefined;
  timesBenched = 0;

  constructor(wire: Wire, presence: WorkerPresence, countBytes: (bytes: number) => void) {
    this.presence = presence;
    this.#wire = wire;
    this.#countBytes = countBytes;
    this.#source = new BlobSource(wire, presence.id, this.#life.signal);
    this.#queue = new JobQueue(wire.membership, queueOf(presence.id), { attempts: 3, events: 200 });
  }

  get name(): string {
    return this.presence.name;
  }

  get threads(): number {
    return this.presence.load.length;
  }

  get jobsInHand(): number {
    return this.#inHand.size;
  }

  /** Has the work done through the worker's own queue. */
  async perform(work: Work): Promise<PartsResult> {
    const { id, outcome } = this.#queue.add(work.title, 1, { assignment: work.assignment })[0]!;
    return this.deliver(work, outcome).finally(() => void this.#queue.remove(id));
  }

  /** Waits for the outcome of a job that the worker has, and fetches its outputs. */
  async deliver(work: Work, outcome: Promise<unknown>): Promise<PartsResult> {
    const abandoned = deferred<never>();
    this.#inHand.set(work, abandoned);
    this.pace.begin(work);
    for (const blob of work.parts.flatMap(({ inputs }) => Object.values(inputs))) if (blob.reused) this.holds.add(blob);
    try {
      const returned = await Promise.race([outcome, abandoned.promise]);
      const result = await Promise.race([this.#collect(returned, work.assignment), abandoned.promise]);
      this.pace.finish(work);
      this.totals.jobs += work.parts.length;
      for (const { examples } of work.parts) this.totals.examples += examples;
      this.totals.busySeconds += result.computeSeconds;
      return result;
    } finally {
      this.#inHand.delete(work);
      this.pace.drop(work);
    }
  }

  /** Stops waiting for some work, or for all. */
  abandon(setback: Setback, only?: Work): void {
    for (const [work, abandoned] of this.#inHand) if (work === (only ?? work)) abandoned.reject(setback);
  }

  /** Ends its own queue's jobs. One from the shared queue comes back when BullMQ finds it stalled. */
  async close(reason: unknown): Promise<void> {
    this.#life.abort(reason);
    await this.#queue.close(reason);
  }

  async #collect(returned: unknown, { parts, chunkBytes }: Assignment): Promise<PartsResult> {
    try {
      const { values, outputs, computeSeconds, fetchSeconds, fetchedBytes } = assignmentResult.parse(returned);
      const started = performance.now();
      const fetched = outputs.map(async (output) => {
        const bytes = new Uint8Array(Buffer.allocUnsafeSlow(output.size).buffer);
        return [output.name, await this.#source.readInto(bytes, output, chunkBytes)] as const;
      });
      const collected = Object.fromEntries(await Promise.all(fetched));
      const blobs = outputs.map(({ id }) => id);
      if (blobs.length > 0) this.#wire.rpc.tell(this.presence.id, { type: "release", blobs });
      this.#countBytes(outputs.reduce((sum, { size }) => sum + size, fetchedBytes));
      const transferSeconds = parts.length * (fetchSeconds + (performance.now() - started) / 1000);
      return { values: values.map(parseExact), outputs: collected, computeSeconds, transferSeconds };
    } catch (error) {
      this.#life.signal.throwIfAborted();
      throw new Setback("cut", messageOf(error));
    }
  }
}
