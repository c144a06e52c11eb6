// Many replicas of a wide head on four workers: what a sync sends, and what the coordinator holds.
import { onCluster, runCommand } from "./harness.js";
import { SHAPE } from "./head.js";
import { syntheticStore } from "./synthetic-store.js";

export async function benchmark() {
  const [store, figures] = [await syntheticStore(...Object.values(SHAPE)), []];
  for (const replicas of [64, 256]) {
    const train = (...where) =>
      runCommand("train", store, "--replicas", replicas, "--epochs", 4, "--no-search", ...where);
    const expected = train().result.weightsSha256;
    await onCluster(4, async (redis) => {
      const runs = [train("--redis", redis.url)];
      // The workers now hold the rows. What scoring sends is counted with the syncs.
      const before = await redis.info("total_net_input_bytes");
      runs.push(train("--redis", redis.url));
      const sent = (await redis.info("total_net_input_bytes")) - before;
      if (runs.some(({ result }) => result.weightsSha256 !== expected))
        throw new Error("the weights are not those of local threads");
      const peak = Math.max(...runs.map(({ peakBytes }) => peakBytes));
      figures.push(
        {
          name: `${replicas} replicas: sent into Redis for each sync`,
          value: sent / runs[1].result.training.syncs / 1e6,
          unit: "MB",
        },
        { name: `${replicas} replicas: the coordinator's peak memory`, value: peak / 1e6, unit: "MB" },
      );
    });
  }
  return figures;
}
