import { join } from "node:path";
import * as z from "zod";
import { begin, type Options } from "../command.js";
import { allowedReader } from "../data/sources/bucket.js";
import { redisOptions, threadOptions } from "../executors/options.js";
import type { WorkerLogEvent } from "../executors/redis/queue-worker.js";
import { clusterAddress, noticeSlowRuntime, WORKER_ENTRY } from "../executors/workers.js";
import { cacheRoot } from "../io/cache-root.js";
import { defaultThreads } from "../io/machine.js";
import { text } from "../options.js";

export const WORKER_OPTIONS = {
  ...redisOptions,
  ...threadOptions,
  name: text("name").optional().describe("how the worker appears in logs and status (default: host and process id)"),
  allowSource: z
    .union([z.string(), z.array(z.string())])
    .meta({ placeholder: "prefix", repeats: true, expected: "an address such as s3://bucket/prefix" })
    .optional()
    .describe("fetch images below this s3:// address itself, and not through Redis; may be repeated"),
  cacheSize: z.number().min(1).default(4096).describe("megabytes of backbones and rows to keep on disk"),
};

export type WorkerOptions = Options<typeof WORKER_OPTIONS> & { onLog?: ((event: WorkerLogEvent) => void) | undefined };

/**
 * Serves a cluster's jobs until `signal` aborts, then finishes those in hand and resolves.
 *
 * @example
 * ```ts
 * await worker({ redis: "redis://localhost:6379", signal: AbortSignal.timeout(3_600_000) });
 * ```
 */
export async function worker({ onLog, ...given }: WorkerOptions = {}): Promise<void> {
  const { options, monitor } = begin("worker", WORKER_OPTIONS, given);
  const address = clusterAddress(options);
  const source = options.allowSource === undefined ? undefined : allowedReader([options.allowSource].flat());
  await noticeSlowRuntime(monitor);
  const { runQueueWorker } = await import("../executors/redis/queue-worker.js");
  const cache = { cacheFolder: join(cacheRoot(), "workers"), cacheBytes: options.cacheSize * 2 ** 20 };
  const threads = options.workers ?? defaultThreads();
  const hooks = { signal: monitor.signal, log: (event: WorkerLogEvent) => onLog?.(event) };
  await runQueueWorker({ ...address, ...cache, threads, name: options.name, source, entry: WORKER_ENTRY }, hooks);
}
