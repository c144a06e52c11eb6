import type { ResourceLimits } from "node:worker_threads";
import { slowRuntimeNotice } from "../engine/graph/runtime.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { defaultThreads } from "../io/machine.js";
import type { Parsed } from "../options.js";
import { PACKAGE_ROOT } from "../io/package-root.js";
import type { Context, Executor } from "./executor.js";
import { LocalExecutor } from "./local.js";
import type { redisOptions, whereOptions } from "./options.js";

/** The module that each worker thread runs. */
export const WORKER_ENTRY = new URL("dist/bundle/worker-thread.js", PACKAGE_ROOT);

type Where = Parsed<typeof whereOptions>;

export function redisUrlOf({ redis }: { redis?: string | undefined }): string | undefined {
  return redis ?? (process.env.HEADSTART_REDIS_URL || undefined);
}

export function clusterAddress(options: Parsed<typeof redisOptions>): { url: string; prefix: string } {
  const url = redisUrlOf(options);
  if (!url) throw new InputError("Give the Redis server with --redis redis://host:6379, or set HEADSTART_REDIS_URL.");
  return { url, prefix: options.redisPrefix };
}

export async function noticeSlowRuntime(monitor: Monitor): Promise<void> {
  const message = await slowRuntimeNotice();
  if (message) monitor.emit({ type: "notice", code: "slow-runtime", message });
}

/** Does work with an executor: Redis where the options or the environment name one, else local threads. */
export async function withWorkers<Result>(where: Where, monitor: Monitor, work: (context: Context) => Promise<Result>) {
  const url = redisUrlOf(where);
  if (!url) return using(localThreads(where.workers, monitor), monitor, work);
  // Loaded on demand, so that local runs do not pay for BullMQ.
  const { RedisExecutor } = await import("./redis/redis-executor.js");
  const cluster = { url, prefix: where.redisPrefix, budgetBytes: where.redisBudget * 2 ** 20 };
  const lent = { lendThreads: where.workers ?? 0, entry: WORKER_ENTRY };
  return using(await RedisExecutor.connect({ ...cluster, ...lent }, monitor), monitor, work);
}

export function localThreads(threads: number | undefined, monitor: Monitor, heap?: ResourceLimits): LocalExecutor {
  if (threads === 0) throw new InputError("--workers 0 leaves nothing to do the work. Give 1 or more, or add --redis.");
  return new LocalExecutor({ threads: threads ?? defaultThreads(), entry: WORKER_ENTRY, heap }, monitor);
}

async function using<Result>(executor: Executor, monitor: Monitor, work: (context: Context) => Promise<Result>) {
  try {
    await noticeSlowRuntime(monitor);
    return await work({ executor, monitor });
  } finally {
    await executor.close();
  }
}
