// What the cluster's plumbing costs when jobs compute nothing: the inputs of docs/scaling.md.
import { randomFillSync } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { memoryBlob } from "../../dist/executors/blob.js";
import { RedisExecutor } from "../../dist/executors/redis/redis-executor.js";
import { startProcess, startRedis } from "../../test/support/redis.js";

const MB = 2 ** 20;
const WORKER = fileURLToPath(new URL("../../test/executors/support/worker-process.js", import.meta.url));

export async function benchmark() {
  const redis = await startRedis();
  const cacheFolder = await mkdtemp(join(tmpdir(), "headstart-bench-"));
  const address = { url: redis.url, prefix: "headstart" };
  const options = JSON.stringify({ ...address, threads: 1, cacheFolder, cacheBytes: 1024 * MB });
  const workers = [0, 1].map(() => startProcess(process.execPath, [WORKER, options]));
  let executor;
  try {
    for (const worker of workers) await worker.printed(/"ready"/);
    executor = await RedisExecutor.connect({ ...address, budgetBytes: 128 * MB, lendThreads: 0 }, { emit() {} });
    const round = (replicas, bytes, inputs = {}) => {
      const jobs = Array.from({ length: replicas }, (_, slot) => ({
        kind: "produce",
        params: { bytes },
        inputs,
        slot,
      }));
      return Promise.all(jobs.map((job) => executor.run({ ...job, examples: 1 })));
    };
    const state = randomFillSync(new Uint8Array(new SharedArrayBuffer(8 * MB)));
    const empty = await measure(redis, 1000, () => round(2, 0));
    const many = await measure(redis, 4, () => round(1000, 0));
    const sync = await measure(redis, 40, () => round(2, 8 * MB, { state: memoryBlob(state) }));
    const exchangedMB = 4 * 8;
    return [
      { name: "Redis: a round of two empty jobs", value: empty.wall, unit: "ms" },
      { name: "Redis: a job, CPU of the server", value: many.server / 1000, unit: "ms" },
      { name: "Redis: a job, CPU of the coordinator", value: many.coordinator / 1000, unit: "ms" },
      { name: "Redis: a round of two jobs with 8 MB each way", value: sync.wall, unit: "ms" },
      { name: "Redis: 1 MB exchanged, CPU of the server", value: sync.server / exchangedMB, unit: "ms" },
      { name: "Redis: 1 MB exchanged, CPU of the coordinator", value: sync.coordinator / exchangedMB, unit: "ms" },
    ];
  } finally {
    await executor?.close();
    await Promise.all([...workers.map((worker) => worker.kill()), redis.stop()]);
    await rm(cacheFolder, { recursive: true, force: true });
  }
}

/** Milliseconds a call of `action`, after a warm-up: elapsed, and CPU time of the server and of this process. */
async function measure(redis, times, action) {
  const read = async () => {
    const server = 1000 * ((await redis.info("used_cpu_sys")) + (await redis.info("used_cpu_user")));
    const { user, system } = process.cpuUsage();
    return { wall: performance.now(), server, coordinator: (user + system) / 1000 };
  };
  for (let i = 0; i < times / 2; i++) await action();
  const before = await read();
  for (let i = 0; i < times; i++) await action();
  const after = await read();
  return Object.fromEntries(Object.keys(after).map((key) => [key, (after[key] - before[key]) / times]));
}
