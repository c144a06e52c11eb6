import { hostname } from "node:os";
import { join } from "node:path";
import { cacheRoot } from "../../../io/cache-root.js";
import type { ClusterAddress } from "../address.js";
import { ClusterWorker } from "../worker/cluster-worker.js";

const CACHE_BYTES = 4 * 2 ** 30;

export interface LentWorker {
  stop(): Promise<void>;
}

/** An ordinary worker inside the coordinator's process. It serves that run alone, since it ends with it. */
export function lendWorker(
  { url, prefix, lendThreads, entry }: ClusterAddress & { lendThreads: number; entry: URL },
  run: string,
): Promise<LentWorker> {
  const cacheFolder = join(cacheRoot(), "workers");
  const name = `${hostname()}-${process.pid}-lent`;
  const options = { url, prefix, threads: lendThreads, cacheFolder, cacheBytes: CACHE_BYTES, name, entry };
  // The run's own events say all that this worker's log would.
  return ClusterWorker.start(options, () => undefined, run);
}
