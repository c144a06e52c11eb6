import { availableParallelism } from "node:os";
import { join } from "node:path";
import type { WorkerLogEvent } from "../executors/redis/queue-worker.js";
import type { ClusterStatus } from "../executors/redis/status.js";
import { cacheRoot } from "../io/cache-root.js";
import { begin, type Options } from "./controls.js";
import { clusterAddress, noticeSlowRuntime, WORKER_ENTRY } from "./workers.js";

export type WorkerOptions = Options<"worker"> & { onLog?: ((event: WorkerLogEvent) => void) | undefined };
export type StatusOptions = Options<"status">;

/** Serves a cluster's jobs until `signal` aborts, then finishes those in hand and resolves. */
export async function worker({ onLog, ...given }: WorkerOptions = {}): Promise<void> {
  const { options, monitor } = begin("worker", given);
  const address = clusterAddress(options);
  await noticeSlowRuntime(monitor);
  const { runQueueWorker } = await import("../executors/redis/queue-worker.js");
  const cache = { cacheFolder: join(cacheRoot(), "workers"), cacheBytes: options.cacheSize * 2 ** 20 };
  const threads = options.workers ?? availableParallelism();
  const hooks = { signal: monitor.signal, log: (event: WorkerLogEvent) => onLog?.(event) };
  await runQueueWorker({ ...address, ...cache, threads, name: options.name, entry: WORKER_ENTRY }, hooks);
}

/** A cluster's workers, runs and queue depth. */
export async function status(given: StatusOptions = {}): Promise<ClusterStatus> {
  const address = clusterAddress(begin("status", given).options);
  return (await import("../executors/redis/status.js")).clusterStatus(address);
}
