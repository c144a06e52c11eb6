import { Worker } from "bullmq";
import { cpus, hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { hasNativeRuntime } from "../../../engine/graph/runtime.js";
import { messageOf } from "../../../errors.js";
import { type Fetch } from "../../executor.js";
import { type ClusterAddress, redactUrl } from "../address.js";
import { queueOf, SHARED_QUEUE } from "../keys.js";
import { Membership } from "../membership.js";
import {
  KEPT_FAILURES,
  MOST_CUTS,
  parseMessage,
  PROTOCOL_VERSION,
  runPresence,
  type WorkerPresence,
} from "../protocol.js";
import { RpcChannel, type RpcHandler } from "../rpc.js";
import { bestEffort, lifetime, repeat } from "../timing.js";
import { BlobCache } from "./blob-cache.js";
import { JobService } from "./job-service.js";
import type { Log } from "./worker-log.js";

export interface QueueWorkerOptions extends ClusterAddress {
  threads: number;
  /** Each worker process takes a subfolder of its own. */
  cacheFolder: string;
  cacheBytes: number;
  name?: string | undefined;
  /** `read` gives undefined for an object outside the prefixes. */
  source?: { prefixes: string[]; read(path: string, etag: string): Promise<Uint8Array | undefined> } | undefined;
  /** The module that each thread runs; it calls `serveJobs`. */
  entry: URL;
}

/** Coordinators limit what they put in a worker's own queue. */
const OWN_CONCURRENCY = 10_000;
const MINUTE_MS = 60_000;

type Identity = Pick<WorkerPresence, "id" | "name" | "protocol" | "host" | "runtime" | "cpu" | "sources" | "onlyRun">;

/** A worker process's life in the cluster. This thread only moves data, so a long step never delays a heartbeat. */
export class ClusterWorker {
  readonly #membership: Membership;
  readonly #cache: BlobCache;
  readonly #identity: Identity;
  readonly #log: Log;
  readonly #service: JobService;
  readonly #life = lifetime();
  /** Of the shared queue, unless its threads are lent to one run, and of its own. */
  #consumers: Worker[] = [];
  #isDraining = false;
  #isOnline = true;
  #lastError = { about: "", at: 0 };

  private constructor(
    membership: Membership,
    cache: BlobCache,
    identity: Identity,
    options: QueueWorkerOptions,
    log: Log,
  ) {
    this.#membership = membership;
    this.#cache = cache;
    this.#identity = identity;
    this.#log = log;
    const host: RpcHandler = {
      answer: (request, from) => this.#service.answer(request, from),
      onDamaged: () => log("message-refused", "Refused a message that is not of this protocol."),
      onError: (error) => this.#report(error),
    };
    const rpc = new RpcChannel(membership, host, this.#life.signal);
    // A second job a thread hides the time that blobs travel. Without a backlog, an idle worker should have it instead.
    const onBacklog = (hasBacklog: boolean) =>
      (this.#consumers[0]!.concurrency = options.threads * (hasBacklog ? 2 : 1));
    // The run sends what is missing.
    const fetch = ({ path, etag }: Fetch) =>
      options.source?.read(path, etag).catch((error: unknown) => void this.#report(error, "fetch-failed"));
    this.#service = new JobService({ membership, rpc, cache, log, name: identity.name, onBacklog, fetch }, options);
  }

  /** Resolves once coordinators can see the worker. With `onlyRun`, other runs leave it alone. */
  static async start(options: QueueWorkerOptions, log: Log, onlyRun?: string): Promise<ClusterWorker> {
    const runtime = (await hasNativeRuntime()) ? "native" : "wasm";
    const membership = await Membership.open(options, "worker");
    const cache = await BlobCache.open(options.cacheFolder, options.cacheBytes).catch((error) => {
      membership.close();
      throw error;
    });
    const [id, host, cpu] = [membership.self.id, hostname(), `${cpus()[0]?.model.trim() ?? "CPU"} (${process.arch})`];
    const name = options.name || `${host}-${process.pid}`;
    const identity: Identity = {
      id,
      name,
      protocol: PROTOCOL_VERSION,
      host,
      runtime,
      cpu,
      sources: options.source?.prefixes,
      onlyRun,
    };
    const worker = new ClusterWorker(membership, cache, identity, options, log);
    try {
      await worker.#join();
    } catch (error) {
      await worker.stop();
      throw membership.refusal(error) ?? error;
    }
    const [redis, { threads }] = [redactUrl(options.url), options];
    const message = `Worker ${name} is ready on ${redis} with ${threads} ${threads === 1 ? "thread" : "threads"}.`;
    log("ready", message, { worker: name, redis, threads, runtime, protocol: PROTOCOL_VERSION });
    return worker;
  }

  /** Finishes the jobs in hand, and waits until their outputs have been fetched. Without Redis, nobody could hear of them. */
  async drain(): Promise<void> {
    const { threads, runs } = this.#service;
    this.#isDraining = true;
    const jobs = threads.reduce((sum, { load }) => sum + load, 0);
    this.#log("draining", "Finishing the jobs in hand, then stopping.", { jobs });
    let hasJobs = true;
    const finish = async () => {
      await this.#announce();
      // Runs must have a moment to see that, or they would take the worker for lost.
      const hasRuns = !this.#identity.onlyRun && (await this.#membership.list("run")).length > 0;
      const seen = hasRuns && sleep(this.#membership.timing.heartbeat);
      for (const consumer of this.#consumers) await consumer.close();
      await seen;
    };
    void finish()
      .catch(() => undefined)
      .then(() => (hasJobs = false));
    while (this.#isOnline && (hasJobs || [...runs.values()].some((run) => run.holdsOutputs))) await sleep(10);
  }

  async stop(): Promise<void> {
    const membership = this.#membership;
    this.#life.abort();
    const closed = Promise.all(this.#consumers.map((consumer) => consumer.close(true)));
    await bestEffort(
      closed.then(() => membership.remove(membership.self)),
      membership.isConnected ? undefined : 0,
    );
    membership.close();
    await this.#service.stop();
    await this.#cache.close();
  }

  async #join(): Promise<void> {
    const [membership, { id, onlyRun }] = [this.#membership, this.#identity];
    await this.#announce();
    await membership.list("worker", { sweep: true });
    membership.watch({
      disconnected: () => {
        if (!this.#isOnline || this.#life.signal.aborted) return;
        this.#log("disconnected", "Lost the connection to Redis; trying again until it is back.");
        this.#isOnline = false;
      },
      error: (error) => membership.refusal(error) && this.#report(error),
    });
    if (!onlyRun) this.#consume(SHARED_QUEUE, this.#service.threads.length);
    this.#consume(queueOf(id), OWN_CONCURRENCY);
    repeat(membership.timing.heartbeat, this.#life.signal, () => this.#beat().catch((error) => this.#report(error)));
    // BullMQ itself drops old failures only when a new one comes.
    const clean = ({ name }: Worker) =>
      membership.withQueue(name, (queue) => queue.clean(1000 * KEPT_FAILURES.age, 0, "failed"));
    repeat(MINUTE_MS, this.#life.signal, () => Promise.allSettled(this.#consumers.map(clean)));
  }

  #consume(queue: string, concurrency: number): void {
    const { queueOptions, timing } = this.#membership;
    const consumer = new Worker(queue, (job, token) => this.#service.process(job, token), {
      ...queueOptions,
      concurrency,
      lockDuration: timing.lost,
      stalledInterval: timing.heartbeat,
      maxStalledCount: MOST_CUTS - 1,
      drainDelay: 2,
      runRetryDelay: timing.heartbeat,
    });
    consumer.on("error", (error) => {
      if (!this.#membership.refusal(error)) return;
      // BullMQ would ask for the next job without a pause. The next good heartbeat resumes it.
      void consumer.pause(true);
      this.#report(error);
    });
    this.#consumers.push(consumer);
  }

  async #beat(): Promise<void> {
    const [membership, { runs }] = [this.#membership, this.#service];
    const wasPresent = await this.#announce();
    if (this.#life.signal.aborted) return;
    if (!this.#isOnline) this.#log("reconnected", "Connected to Redis again.");
    this.#isOnline = true;
    if (!wasPresent) {
      this.#log("rejoined", "Redis had forgotten this worker; its jobs may have gone to others.");
      // Whoever removed its queue paused it first, and may have been cut off in between.
      await membership.withQueue(
        queueOf(membership.self.id),
        async (queue) => (await queue.isPaused()) && queue.resume(),
      );
    }
    for (const consumer of this.#consumers) if (consumer.isPaused()) await consumer.resume();
    const served = [...runs.values()];
    if (served.length === 0) return;
    const live = (await membership.list("run", { sweep: true })).map((text) => parseMessage(runPresence, text)?.id);
    for (const run of served) if (!run.review(live.includes(run.id))) this.#service.endRun(run.id, "vanished");
  }

  #announce(): Promise<boolean> {
    const { threads, finishedJobs: jobs } = this.#service;
    const state = { load: threads.map(({ load }) => load), draining: this.#isDraining, jobs };
    const sizes = { memoryBytes: process.memoryUsage.rss(), cacheBytes: this.#cache.bytes };
    return this.#membership.announce({ ...this.#identity, ...state, ...sizes });
  }

  #report(error: unknown, event = "redis-error"): void {
    const [message, now] = [messageOf(this.#membership.refusal(error) ?? error), performance.now()];
    // Each object's failure has words of its own.
    const about = event === "redis-error" ? message : event;
    const isRepeat = about === this.#lastError.about && now - this.#lastError.at < MINUTE_MS;
    if (isRepeat || this.#life.signal.aborted) return;
    this.#lastError = { about, at: now };
    this.#log(event, message);
  }
}
