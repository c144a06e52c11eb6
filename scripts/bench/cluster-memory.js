// Memory on a cluster: a store far larger than Redis, and a worker over a long run.
import { join } from "node:path";
import { train } from "../../dist/index.js";
import { onCluster } from "./harness.js";
import { syntheticStore } from "./synthetic-store.js";

const MB = 2 ** 20;

export async function benchmark() {
  return [...(await largeStore()), ...(await longRun())];
}

export async function largeStore() {
  const store = await syntheticStore(65_536, 4096, 257);
  return trainOnCluster(store, { epochs: 2, validation: 0, test: 0 }, async ({ redis, metrics, samples }) => [
    { name: "1 GB store through a 256 MB Redis: exchanged", value: metrics.training.bytesExchanged / MB, unit: "MB" },
    { name: "1 GB store: Redis's peak memory", value: (await redis.info("used_memory_peak")) / MB, unit: "MB" },
    {
      name: "1 GB store: a worker's peak memory",
      value: Math.max(...samples.map(({ megabytes }) => megabytes)),
      unit: "MB",
    },
  ]);
}

/** 2,000 rounds, each of which ends in a sync. */
export async function longRun() {
  const store = await syntheticStore(6400, 1024, 100);
  const settings = { epochs: 20, averagingFrequency: 1, validation: 0, test: 0 };
  return trainOnCluster(store, settings, ({ metrics, samples }) => {
    const { rounds } = metrics.training;
    const mean = (from, to) => {
      const within = samples.filter(({ round }) => round > from * rounds && round <= to * rounds && round < rounds);
      return within.reduce((total, { megabytes }) => total + megabytes, 0) / within.length;
    };
    return [0, 1, 2, 3].map((quarter) => ({
      name: `a worker's memory in quarter ${quarter + 1} of ${rounds} rounds`,
      value: mean(quarter / 4, (quarter + 1) / 4),
      unit: "MB",
    }));
  });
}

function trainOnCluster(store, settings, report) {
  const samples = [];
  let round = 0;
  const onProgress = (event) => {
    if (event.type === "round") round = event.round;
    if (event.type === "worker") samples.push({ round, megabytes: event.memoryBytes / MB });
  };
  const run = async (redis, folder) => {
    const metrics = await train(store, { ...settings, redis: redis.url, out: join(folder, "run"), onProgress });
    return report({ redis, metrics, samples });
  };
  return onCluster(2, run, ["--maxmemory", "256mb"]);
}
