import { deferred } from "./deferred.js";
import { ClusterWorker, type QueueWorkerOptions } from "./worker/cluster-worker.js";
import { createLog, type WorkerLogEvent } from "./worker/worker-log.js";

export type { QueueWorkerOptions, WorkerLogEvent };

/** Serves a cluster until the signal aborts, then drains and resolves. It rejects only if it cannot start. */
export async function runQueueWorker(
  options: QueueWorkerOptions,
  hooks: { signal?: AbortSignal | undefined; log(event: WorkerLogEvent): void },
): Promise<void> {
  if (hooks.signal?.aborted) return;
  const stopped = deferred();
  hooks.signal?.addEventListener("abort", () => stopped.resolve(), { once: true });
  const log = createLog((event) => hooks.log(event));
  const worker = await ClusterWorker.start(options, log);
  await stopped.promise;
  await worker.drain();
  await worker.stop();
  log("stopped", "Stopped.");
}
