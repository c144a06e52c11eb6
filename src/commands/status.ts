import { begin, type Options } from "../command.js";
import { redisOptions } from "../executors/options.js";
import type { ClusterStatus } from "../executors/redis/status.js";
import { clusterAddress } from "../executors/workers.js";

export type StatusOptions = Options<typeof redisOptions>;

/**
 * A cluster's workers, runs and queue depth.
 *
 * @example
 * ```ts
 * const { workers, queued } = await status({ redis: "redis://localhost:6379" });
 * ```
 */
export async function status(given: StatusOptions = {}): Promise<ClusterStatus> {
  const address = clusterAddress(begin("status", redisOptions, given).options);
  return (await import("../executors/redis/status.js")).clusterStatus(address);
}
