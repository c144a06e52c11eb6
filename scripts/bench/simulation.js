// A SIMULATION of more machines than there are cores. The coordinator, Redis, the worker processes and every byte between
// them are real. Each process has a link of its own to Redis, and a worker waits for as long as its computing would take.
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { startLink } from "../../test/support/link.js";
import { startProcess, startRedis } from "../../test/support/redis.js";

const LINK = { delayMs: 2, bytesPerSecond: 1e9 / 8 };
const WORKER = fileURLToPath(new URL("../../test/executors/support/worker-process.js", import.meta.url));
const ENTRY = new URL("simulated-thread.js", import.meta.url);

/** Lends `use` the address of so many simulated workers, and a folder. `simulation` is what simulated-thread.js reads. */
export async function onSimulatedCluster(count, simulation, use) {
  const [redis, folder] = [await startRedis(), mkdtempSync(join(simulation.folder, "cluster-"))];
  const [own, ...links] = await Promise.all(Array.from({ length: count + 1 }, () => startLink(redis.port, LINK)));
  const workers = links.map(({ url }) => {
    const options = { url, prefix: "headstart", threads: 1, cacheFolder: folder, cacheBytes: 2 ** 32, entry: ENTRY };
    return startProcess(process.execPath, [WORKER, JSON.stringify(options)], {
      env: { ...process.env, SIMULATION: JSON.stringify(simulation) },
    });
  });
  try {
    for (const worker of workers) await worker.printed(/"ready"/);
    return await use(own.url, folder);
  } finally {
    await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
    for (const link of [own, ...links]) link.close();
  }
}
